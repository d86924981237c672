-- Writes part of a backup. ARGV: the restore's token, run, a key's name, then
-- its fields and values. Those of a tree, such as "u", go to their buckets.
if call('HGET', KEYS[1], 'busy') ~= ARGV[1] then return 0 end
local prefix, name = base .. ARGV[2] .. ':', ARGV[3]
local buckets = (BUCKETS_OF[name] and call('HGET', prefix .. 'run', BUCKETS_OF[name]) or 1) + 0
local width = widthOf(buckets)
if name == 'audit' then call('UNLINK', prefix .. name) end -- in case this is a retry
for i = 4, #ARGV, 2 do
  local field, value = ARGV[i], ARGV[i + 1]
  if name == 'audit' then
    call('RPUSH', prefix .. name, value)
  elseif name == 'seen' then
    call('ZADD', prefix .. name, value, field)
  elseif BUCKETS_OF[name] then
    call('HSET', prefix .. name .. ':' .. text(bucketOf(field, buckets, width)), field, value)
  else
    call('HSET', prefix .. name, field, value)
  end
end
if sub(name, 1, 5) == 'held:' then call('PEXPIRE', prefix .. name, 120000) end
return 1
