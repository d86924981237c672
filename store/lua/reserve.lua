-- Claims a flag for a restore, hidden from readers. Returns the last number of the
-- runs to clear away, or -1 if the flag has an experiment. ARGV: the restore's
-- token, its runs, and the salt of a first run that must give way, or "".
local lib, ledger, retire, call = require('lib'), require('ledger'), require('retire'), redis.call
local meta = call('HMGET', KEYS[1], 'run', 'busy')
local unfinished = meta[2] and meta[2] ~= 'delete'
local rival = meta[1] == '1' and not meta[2] and retire.field(lib.prefixOf(1) .. 'run', 'salt') == ARGV[3]
if meta[1] and not unfinished and not rival then return -1 end
-- This comes first so that a full Redis refuses the restore while all is as it was.
call('HSET', KEYS[1], 'busy', ARGV[1])
if rival then ledger.remember(ARGV[3], ledger.ENDED) end
local last = math.max(retire.retire(ARGV[1]), ARGV[2] + 0)
call('HSET', KEYS[1], 'run', lib.text(last))
return last
