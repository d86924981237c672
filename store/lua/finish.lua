-- Ends the delete or restore whose token is ARGV[1]. A restored run's salt is
-- set only now, so that no host can write to a run that is half there.
-- ARGV after the token: for a restore, its audit entry and each run's salt.
-- Takes names from lib.lua and history.lua.
local HISTORY_KEPT = 90 * 86400000

if call('HGET', KEYS[1], 'busy') ~= ARGV[1] then return 0 end
if #ARGV == 1 then
  call('UNLINK', KEYS[1])
  if #lostRuns() == 0 then call('PEXPIRE', historyKey, text(HISTORY_KEPT)) end
  return 1
end
call('HDEL', KEYS[1], 'busy')
keepHistory()
call('HSET', KEYS[1], 'run', text(#ARGV - 2), 'format', call('HGET', base .. text(#ARGV - 2) .. ':run', 'format'))
for number = 1, #ARGV - 2 do
  local prefix, salt = base .. text(number) .. ':', ARGV[number + 2]
  -- The stamps are gone, so a reader must take this for writes that left none.
  call('HSET', prefix .. 'run', 'salt', salt, 'published', 0, 'stamped', text(-clock()))
  remember(salt, HAD)
  audit(prefix, clock(), ARGV[2])
end
return 1
