-- Changes a run, unless it has changed since it was read: then returns 0.
-- ARGV: run, salt, revision, audit entry, notices, joining, state, then fields and their values.
-- If the run gains metrics, joining is its field joinings, up to the stage and the time of the last. Otherwise it is empty.
local lib, notices, call = require('lib'), require('notices'), redis.call
local prefix, now = lib.prefixOf(ARGV[1]), lib.clock()
local key = prefix .. 'run'
local run = call('HMGET', key, 'salt', 'revision', 'state')
if run[1] ~= ARGV[2] or run[2] ~= ARGV[3] or run[3] == 'deleted' then return 0 end
-- Stopping a harmful run, or pruning one, must work when Redis is full.
lib.allowWhenFull()
call('HSET', key, 'state', unpack(ARGV, 7))
if ARGV[6] ~= '' then call('HSET', key, 'joinings', lib.join({ARGV[6], call('HGET', key, 'stages'), now}) .. ';') end
if run[3] ~= ARGV[7] then call('HSET', key, 'changed_at', lib.text(now)) end
call('HINCRBY', key, 'revision', 1)
call('HINCRBY', key, 'version', 1)
call('HINCRBY', key, 'stamped', 1) -- it changes no stage
-- An edit of the spec may change its format.
if call('HGET', KEYS[1], 'run') == ARGV[1] then call('HSET', KEYS[1], 'format', call('HGET', key, 'format')) end
lib.audit(prefix, now, ARGV[4])
notices.post(prefix, now, ARGV[5])
return 1
