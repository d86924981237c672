-- Says what has become of a run, and records it. ARGV: run, salt, and what to
-- record if it is lost.
local lib, ledger, call = require('lib'), require('ledger'), redis.call
-- This is a write, so it also makes a replica refuse. A replica may simply be behind.
lib.allowWhenFull()
local meta, run = call('HMGET', KEYS[1], 'run', 'busy'), call('HMGET', lib.prefixOf(ARGV[1]) .. 'run', 'salt', 'state')
local recorded, restoring = ledger.recall(ARGV[2]), meta[2] and meta[2] ~= 'delete'
local function record(value)
  ledger.keep()
  ledger.remember(ARGV[2], value)
end

if run[1] == ARGV[2] and run[2] ~= 'deleted' then
  if recorded ~= ledger.HAD then record(ledger.HAD) end
  return 'present'
end
if recorded == ledger.ENDED then return restoring and 'lost' or 'deleted' end
-- A command that knows only format 1 records no delete. The only sign of one is that the run has gone cleanly.
local damaged = not meta[2] and not run[1] and (tonumber(meta[1]) or 0) >= ARGV[1] + 0
if (recorded == ledger.HAD or run[1] == ARGV[2]) and not restoring and not damaged then return 'deleted' end
-- A spool file knows less of a run than a host that serves it.
if #ARGV[3] > #(recorded or '') then record(ARGV[3]) end
return 'lost'
