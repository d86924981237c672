-- Records that an import has begun or ended, and returns 0 if there is no such run.
-- ARGV: run, salt, a field of health, its value, and an audit entry or "".
local lib, call = require('lib'), redis.call
local prefix = lib.prefixOf(ARGV[1])
local run = call('HMGET', prefix .. 'run', 'salt', 'state')
if run[1] ~= ARGV[2] or run[2] == 'deleted' then return 0 end
call('HSET', prefix .. 'health', ARGV[3], ARGV[4])
call('HINCRBY', prefix .. 'run', 'version', 1)
call('HINCRBY', prefix .. 'run', 'stamped', 1) -- it changes no stage
if ARGV[5] ~= '' then lib.audit(prefix, lib.clock(), ARGV[5]) end
return 1
