-- Where a unit's record lives, and what is in it.
--
-- Buckets are the leaves of a binary tree over the key's leading bits, numbered
-- as in a heap: with n buckets they are n to 2n-1, and n is the next to split.
local function bucketOf(key, buckets, width)
  local a, b, c, d = byte(key, 1, 4)
  local id = width + (((a * 256 + b) * 256 + c) * 256 + d) / 2^32 * width
  if id >= 2 * buckets then id = id / 2 end
  return id - id % 1
end

-- The field of a run that has the number of buckets in each of its trees.
local BUCKETS_OF = {u = 'buckets', i = 'id_buckets'}

-- The number of nodes on the tree's deepest level, if it were full.
local function widthOf(buckets)
  local _, exponent = math.frexp(buckets)
  return 2^exponent
end

-- A record starts with its place (stage × 2 + arm) in 3 bytes, and the
-- milliseconds from the run's start to the enrolment in 5.
local function placeBytes(place)
  return char(floor(place / 65536), floor(place / 256) % 256, place % 256)
end

local function timeBytes(t)
  return char(floor(t / 2^32), floor(t / 2^24) % 256, floor(t / 65536) % 256, floor(t / 256) % 256, t % 256)
end

local function placeOf(record)
  local a, b, c = byte(record, 1, 3)
  return (a * 256 + b) * 256 + c
end

local function header(record)
  local a, b, c, d, e = byte(record, 4, 8)
  return placeOf(record), (((a * 256 + b) * 256 + c) * 256 + d) * 256 + e
end

-- A unit whose history was imported before it enrolled has a place that is in no stage.
local NO_PLACE = char(255, 255, 255)
local function isEnrolled(record) return record and sub(record, 1, 3) ~= NO_PLACE end
