-- Says what has become of a run, and records it. ARGV: run, salt, and what to
-- record if it is lost. Takes names from lib.lua and history.lua.
--
-- Beginning with a deletion lets a full Redis go on, and makes a replica, whose
-- word does not count, refuse.
call('UNLINK', KEYS[2])
local meta, run = call('HMGET', KEYS[1], 'run', 'busy'), call('HMGET', base .. ARGV[1] .. ':run', 'salt', 'state')
local field = historyField(ARGV[2])
local recorded = call('HGET', historyKey, field)
if run[1] == ARGV[2] then
  if recorded ~= HAD then remember(ARGV[2]) end
  return run[2] == 'deleted' and 'deleted' or 'present'
end
if recorded ~= HAD then
  -- A spool file knows less of a run than a host that serves it.
  if #ARGV[3] > #(recorded or '') then call('HSET', historyKey, field, ARGV[3]) end
  return 'lost'
end
local restoring = meta[2] and meta[2] ~= 'delete'
local damaged = not meta[2] and not run[1] and (tonumber(meta[1]) or 0) >= ARGV[1] + 0
return (restoring or damaged) and 'lost' or 'deleted'
