-- Ends the delete or restore whose token is ARGV[1]. A restored run's salt is
-- set only now, so that no host can write to a run that is half there.
-- ARGV after the token: each run's salt.
if call('HGET', KEYS[1], 'busy') ~= ARGV[1] then return 0 end
if ARGV[1] == 'delete' then return call('UNLINK', KEYS[1]) end
call('HDEL', KEYS[1], 'busy')
for number = 1, #ARGV - 1 do
  local prefix = base .. text(number) .. ':'
  call('HSET', prefix .. 'run', 'salt', ARGV[number + 1], 'published', 0)
  audit(prefix, clock(), 'restore')
end
return 1
