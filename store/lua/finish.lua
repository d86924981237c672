-- Ends the delete or restore whose token is ARGV[1]. A restored run's salt is
-- set only now, so that no host can write to a run that is half there.
-- ARGV after the token: for a restore, its audit entry and each run's salt.
local lib, ledger = require('lib'), require('ledger')
local call, text = redis.call, lib.text
local LEDGER_KEPT = 90 * 86400000

if call('HGET', KEYS[1], 'busy') ~= ARGV[1] then return 0 end
if #ARGV == 1 then
  call('UNLINK', KEYS[1])
  if #ledger.lostRuns() == 0 then call('PEXPIRE', ledger.key, text(LEDGER_KEPT)) end
  return 1
end
call('HDEL', KEYS[1], 'busy')
ledger.keep()
call('HSET', KEYS[1], 'run', text(#ARGV - 2), 'format', call('HGET', lib.prefixOf(#ARGV - 2) .. 'run', 'format'))
for number = 1, #ARGV - 2 do
  local prefix, salt = lib.prefixOf(number), ARGV[number + 2]
  -- The stamps are gone, so a reader must take this for writes that left none.
  call('HSET', prefix .. 'run', 'salt', salt, 'published', 0, 'stamped', text(-lib.clock()))
  ledger.remember(salt, ledger.HAD)
  lib.audit(prefix, lib.clock(), ARGV[2])
end
return 1
