-- Gives the header of a unit's record: its place (a number made of its stage and arm) in 3 bytes, and
-- the milliseconds from the run's start to the enrolment in 5.
local floor, byte, char = math.floor, string.byte, string.char

-- A unit whose history was imported before it enrolled has a place that is in no stage.
local NO_PLACE = char(255, 255, 255)

local function placeBytes(place)
  return char(floor(place / 65536), floor(place / 256) % 256, place % 256)
end

local function timeBytes(t)
  return char(floor(t / 2^32), floor(t / 2^24) % 256, floor(t / 65536) % 256, floor(t / 256) % 256, t % 256)
end

-- header returns a record's place and time, or nothing if its unit has not enrolled.
-- Given only the bytes of a place, it returns only that.
local function header(record)
  if not record then return end
  local a, b, c, d, e, f, g, h = byte(record, 1, 8)
  local place = (a * 256 + b) * 256 + c
  if place < 2^24 - 1 then return place, h and (((d * 256 + e) * 256 + f) * 256 + g) * 256 + h end
end

-- olderField names the field, in a unit's bucket, with those of its values for percentiles that no longer fit in its record.
local function olderField(key) return key .. ';' end

return {NO_PLACE = NO_PLACE, placeBytes = placeBytes, timeBytes = timeBytes, header = header, olderField = olderField}
