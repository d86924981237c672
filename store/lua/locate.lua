-- Says what has become of a run, and records it. ARGV: run, salt, and what to
-- record if it is lost. Takes names from lib.lua and history.lua.
--
-- Beginning with a deletion lets a full Redis go on, and makes a replica, whose
-- word does not count, refuse.
call('UNLINK', KEYS[2])
local meta, run = call('HMGET', KEYS[1], 'run', 'busy'), call('HMGET', base .. ARGV[1] .. ':run', 'salt', 'state')
local recorded, restoring = call('HGET', historyKey, historyField(ARGV[2])), meta[2] and meta[2] ~= 'delete'
local function record(value)
  keepHistory()
  remember(ARGV[2], value)
end

if run[1] == ARGV[2] and run[2] ~= 'deleted' then
  if recorded ~= HAD then record(HAD) end
  return 'present'
end
if recorded == ENDED then return restoring and 'lost' or 'deleted' end
-- The first release's delete records nothing, so it shows only in that the run has gone cleanly.
local damaged = not meta[2] and not run[1] and (tonumber(meta[1]) or 0) >= ARGV[1] + 0
if (recorded == HAD or run[1] == ARGV[2]) and not restoring and not damaged then return 'deleted' end
-- A spool file knows less of a run than a host that serves it.
if #ARGV[3] > #(recorded or '') then record(ARGV[3]) end
return 'lost'
