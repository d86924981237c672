-- The ids of imported rows, in a tree of buckets like the units'. Takes names from
-- lib.lua and units.lua.

-- placeOfID returns the bucket and field of a unit's row. The field mixes the two
-- hashes, so units may number their rows alike, and it does not show whose it is.
local function placeOfID(runPrefix, leaves, key, id)
  local mixed = {byte(id, 1, 12)}
  for i, b in ipairs({byte(key, 1, 12)}) do mixed[i] = (mixed[i] + b) % 256 end
  local field = char(unpack(mixed))
  return runPrefix .. format('i:%d', bucketOf(field, leaves, widthOf(leaves))), field
end

-- wasTracked reports whether the app has lately tracked an event with this id that may
-- have counted. The time of one that did not has a half added, so a file can put it right.
local function wasTracked(runPrefix, id)
  local at = call('ZSCORE', runPrefix .. 'seen', id)
  return at and at % 1 == 0
end
