-- Gives the trees of small hashes that hold a run's units ("u") and imported ids ("i").
--
-- Buckets are the leaves of a binary tree over a key's leading bits, numbered
-- as in a heap: with n buckets they are n to 2n-1, and n is the next to split.
local call, byte, format = redis.call, string.byte, string.format

-- Every new string costs a fifth of a Redis command, so a bucket's name is made in one step, by this format.
local function nameFormat(prefix, tree)
  return (string.find(prefix, '%', 1, true) and string.gsub(prefix, '%%', '%%%%') or prefix) .. tree .. ':%d'
end

-- locator returns a function from a key to its bucket. The function's second result
-- is how many values of a key's first 32 bits that bucket covers.
local function locator(prefix, tree, count)
  local _, depth = math.frexp(count)
  local name, span, deepest = nameFormat(prefix, tree), 2^(32 - depth), 2^depth
  return function(key)
    local a, b, c, d = byte(key, 1, 4)
    local id = deepest + (((a * 256 + b) * 256 + c) * 256 + d) / span
    if id < 2 * count then return format(name, id - id % 1), span end
    return format(name, (id - id % 2) / 2), 2 * span
  end
end

-- grow splits buckets until there are as many as wanted, and returns their number.
local function grow(prefix, tree, count, wanted)
  if count >= wanted then return count end
  local name, left, right = nameFormat(prefix, tree), {}, {}
  for parent = count, math.ceil(wanted) - 1 do
    -- The bucket's depth in the tree is the bit of the key that parts its entries.
    local _, depth = math.frexp(parent)
    local index, bit = math.floor((depth - 1) / 8) + 1, 2^(7 - (depth - 1) % 8)
    local bucket = format(name, parent)
    local entries, l, r = call('HGETALL', bucket), 0, 0
    for i = 1, #entries, 2 do
      local key = entries[i]
      if byte(key, index) % (2 * bit) < bit then
        left[l + 1], left[l + 2], l = key, entries[i + 1], l + 2
      else
        right[r + 1], right[r + 2], r = key, entries[i + 1], r + 2
      end
    end
    if l > 0 then call('HSET', format(name, 2 * parent), unpack(left, 1, l)) end
    if r > 0 then call('HSET', format(name, 2 * parent + 1), unpack(right, 1, r)) end
    call('UNLINK', bucket)
  end
  return math.ceil(wanted)
end

-- countField names the field of a run that has each tree's number of buckets.
return {locator = locator, grow = grow, countField = {u = 'buckets', i = 'id_buckets'}}
