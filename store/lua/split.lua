-- Growing a tree of buckets. Takes names from lib.lua and batch.lua.

-- splitBuckets splits until there are as many buckets as wanted, and returns their number.
-- name is the format of their keys.
local function splitBuckets(name, have, wanted)
  local left, right = {}, {}
  while have < wanted do
    -- The bucket's depth in the tree is the bit of the key that parts its entries.
    local _, exponent = math.frexp(have)
    local index, bit = floor((exponent - 1) / 8) + 1, 2^(7 - (exponent - 1) % 8)
    local parent = format(name, have)
    local entries, l, r = call('HGETALL', parent), 0, 0
    for i = 1, #entries, 2 do
      local key = entries[i]
      if byte(key, index) % (2 * bit) < bit then
        left[l + 1], left[l + 2], l = key, entries[i + 1], l + 2
      else
        right[r + 1], right[r + 2], r = key, entries[i + 1], r + 2
      end
    end
    if l > 0 then call('HSET', format(name, 2 * have), unpack(left, 1, l)) end
    if r > 0 then call('HSET', format(name, 2 * have + 1), unpack(right, 1, r)) end
    call('UNLINK', parent)
    have = have + 1
  end
  return have
end

-- The mean number of units in a bucket. One that is about to split has twice
-- as many. Redis searches a compact bucket in order, so a small one is quicker.
local BUCKET_LOAD = 20

local function splitUnits()
  local after = splitBuckets(unitBuckets, buckets, (units + (run.unenrolled or 0)) / BUCKET_LOAD)
  if after > buckets then setRun('buckets', after) end
end
