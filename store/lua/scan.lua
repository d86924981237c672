-- Returns some buckets' keys and records, after the position at which to go on.
-- ARGV: run, salt, position, and "u" for units or "i" for imported ids. A position
-- is a key's first 32 bits: it stays on the edge of a bucket whatever splits
-- meanwhile, so no unit is seen twice.
local prefix, position = base .. ARGV[1] .. ':', ARGV[3] + 0
local run = call('HMGET', prefix .. 'run', 'salt', BUCKETS_OF[ARGV[4]], 'pruned', 'state')
if run[1] ~= ARGV[2] or run[3] or run[4] == 'deleted' then return {} end
local buckets, reply = (run[2] or 1) + 0, {0}
local width = widthOf(buckets)
while position < 2^32 and #reply <= 64 do
  local id = bucketOf(sub(timeBytes(position), 2), buckets, width)
  reply[#reply + 1] = call('HGETALL', prefix .. ARGV[4] .. ':' .. text(id))
  position = position + 2^32 / width * (id < width and 2 or 1)
end
reply[1] = position
return reply
