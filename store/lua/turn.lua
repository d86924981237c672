-- Takes or renews the turn to publish a run's reports, unless another plugin has it:
-- then returns 0. ARGV: holder, milliseconds.
local call, key = redis.call, require('lib').base .. 'publisher'
if (call('GET', key) or ARGV[1]) ~= ARGV[1] then return 0 end
call('UNLINK', key) -- first, so that a full Redis allows the rest
call('SET', key, ARGV[1], 'PX', ARGV[2])
return 1
