-- Returns the time, the meta hash, and the named keys of a run, all at one
-- instant. ARGV: the run's number, or 0 for the current one, then the names.
local number = ARGV[1] ~= '0' and ARGV[1] or call('HGET', KEYS[1], 'run') or '0'
-- The embedded Redis takes TIME for a write. Its clock is the caller's own.
local timed, now = pcall(clock)
local reply = {timed and now or 0, call('HGETALL', KEYS[1])}
-- Another format's keys may have other types.
if call('HGET', KEYS[1], 'format') ~= '1' then return reply end
for i = 2, #ARGV do
  local key = base .. number .. ':' .. ARGV[i]
  reply[i + 1] = ARGV[i] == 'audit' and call('LRANGE', key, 0, -1) or call('HGETALL', key)
end
return reply
