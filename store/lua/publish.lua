-- Publishes a report and a plan, unless later ones are there. ARGV: run, salt, version, JSON, plan.
local lib, call = require('lib'), redis.call
local key = lib.prefixOf(ARGV[1]) .. 'run'
local meta, run = call('HMGET', KEYS[1], 'run', 'busy'), call('HMGET', key, 'salt', 'published')
if meta[1] ~= ARGV[1] or meta[2] or run[1] ~= ARGV[2] or run[2] + 0 > ARGV[3] + 0 then return 0 end
-- The old report makes room for the new, so this may go on when Redis is full.
call('UNLINK', lib.base .. 'report')
call('SET', lib.base .. 'report', ARGV[4])
call('HSET', key, 'published', ARGV[3], 'published_at', lib.text(lib.clock()), 'plan', ARGV[5])
return 1
