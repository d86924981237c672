-- Gives the records by which a row of a file counts once: the ids of imported rows,
-- in a tree of buckets like the units', and those of the events that the app has tracked.
local byte = string.byte

-- fieldOf returns the field that stands for a unit's row in the tree. It adds the unit's key to the
-- row's id, so that two units may use the same id, and nobody can tell from it whose row it is.
local function fieldOf(key, id)
  local mixed = {byte(id, 1, 12)}
  for i, b in ipairs({byte(key, 1, 12)}) do mixed[i] = (mixed[i] + b) % 256 end
  return string.char(unpack(mixed))
end

-- wasTracked reports whether the app has lately tracked an event with this id that may have counted.
-- An event that will never count has a half added to its time, and is passed over here.
-- So a file may still bring that event, with a time that is right.
local function wasTracked(prefix, id)
  local at = redis.call('ZSCORE', prefix .. 'seen', id)
  return at and at % 1 == 0
end

return {fieldOf = fieldOf, wasTracked = wasTracked}
