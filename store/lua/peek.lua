-- Looks at what an import would meet, and returns nothing if there is no such run.
-- ARGV: run, salt, its joinings, then each row's name as in import.lua, with a "t" after it if the app
-- may have tracked it. For each the reply has 1 if it has counted, 2 if with another value,
-- or else 0; and its unit's record, or '' if there is none or it is the row before's.
local lib, buckets, ids = require('lib'), require('buckets'), require('ids')
local call, sub, prefix = redis.call, string.sub, lib.prefixOf(ARGV[1])
local run = call('HMGET', prefix .. 'run', 'salt', 'buckets', 'id_buckets', 'pruned', 'state', 'joinings')
if run[1] ~= ARGV[2] or run[4] or run[5] == 'deleted' then return {} end
local refusal = lib.outdated(run[6], ARGV[3])
if refusal then return refusal end
local unitIn, idIn = buckets.locator(prefix, 'u', run[2] + 0), run[3] and buckets.locator(prefix, 'i', run[3] + 0)
local reply, last = {}, nil
for i = 4, #ARGV do
  local key, id = sub(ARGV[i], 1, 12), sub(ARGV[i], 13, 24)
  local record = key ~= last and call('HGET', unitIn(key), key)
  local field = idIn and ids.fieldOf(key, id)
  local check = field and call('HGET', idIn(field), field)
  local counted = check or #ARGV[i] > 25 and ids.wasTracked(prefix, id)
  reply[2 * i - 7] = check and check ~= sub(ARGV[i], 25, 25) and 2 or counted and 1 or 0
  reply[2 * i - 6], last = record or '', key
end
return reply
