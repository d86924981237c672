-- Publishes a report and a plan, unless later ones are there, and records the run's first decision.
-- ARGV: run, salt, version, the report's action or '', notices, 1 if its ramp's time now counts,
-- JSON, plan, and the report's first decision or ''.
-- Returns 0 if it published nothing, 2 if the action has changed, and otherwise 1.
local lib, notices, call = require('lib'), require('notices'), redis.call
local prefix, action, first = lib.prefixOf(ARGV[1]), ARGV[4], ARGV[9]
local key = prefix .. 'run'
local meta = call('HMGET', KEYS[1], 'run', 'busy')
local salt, published, publishedAt, ourLast, decided, lastAction = unpack(call('HMGET', key,
  'salt', 'published', 'published_at', 'published3_at', 'first_decision', 'action'))
if meta[2] or salt ~= ARGV[2] then return 0 end
-- The old report makes room for the new, and a run has only one first decision, so this may go on when Redis is full.
lib.allowWhenFull()
if not decided and first ~= '' then call('HSET', key, 'first_decision', first) end
-- A report that lacks the recorded decision was made before it, even if it has the same version.
if meta[1] ~= ARGV[1] or published + 0 > ARGV[3] + 0 or decided and first == '' then return 0 end

-- A release of format 1 or 2 sets only published_at. Keep that sign of it, so that commands can warn.
if publishedAt ~= '0' and publishedAt ~= ourLast then call('HSET', key, 'published2_at', publishedAt) end
local now = lib.text(lib.clock())
call('SET', lib.base .. 'report', ARGV[7])
call('HSET', key, 'published', ARGV[3], 'published_at', now, 'published3_at', now, 'plan', ARGV[8])
if ARGV[6] == '1' then call('HSETNX', key, 'began_at', now) end
notices.post(prefix, now, ARGV[5])
if action == '' or action == (lastAction or 'wait') then return 1 end
call('HSET', key, 'action', action)
return 2
