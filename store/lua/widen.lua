-- Widens the range of a run's allocations. ARGV: run, salt, low, high, and 1 once hosts have
-- been told of that range. Its leases are counted from then, unless it has widened again.
local key = base .. ARGV[1] .. ':run'
local run = call('HMGET', key, 'salt', 'low', 'high')
if run[1] ~= ARGV[2] then return 0 end
call('UNLINK', KEYS[2]) -- first, so that a full Redis allows the rest
local low, high = math.min(run[2] + 0, ARGV[3] + 0), math.max(run[3] + 0, ARGV[4] + 0)
if low < run[2] + 0 or high > run[3] + 0 then
  call('HSET', key, 'low', text(low), 'high', text(high), 'told_at', '0')
elseif ARGV[5] == '1' and low == ARGV[3] + 0 and high == ARGV[4] + 0 then
  call('HSET', key, 'told_at', text(clock()))
end
return 1
