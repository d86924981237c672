-- Writes part of a backup. ARGV: the restore's token, run, a key's name, then
-- its fields and values. Those of a tree, such as "u", go to their buckets.
local lib, buckets, held, call = require('lib'), require('buckets'), require('held'), redis.call
if call('HGET', KEYS[1], 'busy') ~= ARGV[1] then return 0 end
local prefix, name = lib.prefixOf(ARGV[2]), ARGV[3]
local countField = buckets.countField[name]
local bucketOf = countField and buckets.locator(prefix, name, (call('HGET', prefix .. 'run', countField) or 1) + 0)
if name == 'audit' then call('UNLINK', prefix .. name) end -- in case this is a retry
for i = 4, #ARGV, 2 do
  local field, value = ARGV[i], ARGV[i + 1]
  if name == 'audit' then
    call('RPUSH', prefix .. name, value)
  elseif name == 'seen' then
    call('ZADD', prefix .. name, value, field)
  else
    call('HSET', bucketOf and bucketOf(field) or prefix .. name, field, value)
  end
end
if string.sub(name, 1, 5) == 'held:' then call('PEXPIRE', prefix .. name, held.LIFE) end
return 1
