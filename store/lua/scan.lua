-- Returns some buckets' keys and records, after the position at which to go on.
-- ARGV: run, salt, position, "u" for units or "i" for imported ids, how many buckets, and the run's joinings. A position
-- is a key's first 32 bits: it stays on the edge of a bucket whatever splits
-- meanwhile, so no unit is seen twice.
local lib, buckets, records, call = require('lib'), require('buckets'), require('records'), redis.call
local prefix, position = lib.prefixOf(ARGV[1]), ARGV[3] + 0
local run = call('HMGET', prefix .. 'run', 'salt', buckets.countField[ARGV[4]], 'pruned', 'state', 'joinings')
if run[1] ~= ARGV[2] or run[3] or run[4] == 'deleted' then return {} end
local refusal = lib.outdated(run[5], ARGV[6])
if refusal then return refusal end
local bucketOf, reply = buckets.locator(prefix, ARGV[4], (run[2] or 1) + 0), {0}
while position < 2^32 and #reply <= ARGV[5] + 0 do
  local bucket, span = bucketOf(string.sub(records.timeBytes(position), 2))
  reply[#reply + 1] = call('HGETALL', bucket)
  position = position + span
end
reply[1] = position
return reply
