-- Looks at what an import would meet, and returns nothing if there is no such run.
-- ARGV: run, salt, then each row's name as in import.lua, with a "t" after it if the app
-- may have tracked it. For each the reply has 1 if it has counted, 2 if with another value,
-- or else 0; and its unit's record, or '' if there is none or it is the row before's.
local prefix = base .. ARGV[1] .. ':'
local run = call('HMGET', prefix .. 'run', 'salt', 'buckets', 'id_buckets', 'pruned', 'state')
if run[1] ~= ARGV[2] or run[4] or run[5] == 'deleted' then return {} end
local buckets, reply, last = run[2] + 0, {}, nil
local width = widthOf(buckets)
for i = 3, #ARGV do
  local key, id = sub(ARGV[i], 1, 12), sub(ARGV[i], 13, 24)
  local record = key ~= last and call('HGET', prefix .. format('u:%d', bucketOf(key, buckets, width)), key)
  local check = run[3] and call('HGET', placeOfID(prefix, run[3] + 0, key, id))
  local counted = check or #ARGV[i] > 25 and wasTracked(prefix, id)
  reply[2 * i - 5] = check and check ~= sub(ARGV[i], 25, 25) and 2 or counted and 1 or 0
  reply[2 * i - 4], last = record or '', key
end
return reply
