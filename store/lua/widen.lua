-- Widens the range of a run's allocations. ARGV: run, salt, low, high, and the run's revision once hosts have been
-- told of that and of the range. Leases are counted from then, unless the run has changed again.
local lib, call = require('lib'), redis.call
local key = lib.prefixOf(ARGV[1]) .. 'run'
local run = call('HMGET', key, 'salt', 'low', 'high', 'revision')
if run[1] ~= ARGV[2] then return 0 end
lib.allowWhenFull()
local low, high = math.min(run[2] + 0, ARGV[3] + 0), math.max(run[3] + 0, ARGV[4] + 0)
if low < run[2] + 0 or high > run[3] + 0 then
  call('HSET', key, 'low', lib.text(low), 'high', lib.text(high), 'told_at', '0')
elseif ARGV[5] == run[4] and low == ARGV[3] + 0 and high == ARGV[4] + 0 then
  call('HSET', key, 'told_at', lib.text(lib.clock()))
end
return 1
