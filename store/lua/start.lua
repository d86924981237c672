-- Starts a run, stopping the one before it. Returns 0 if another got there first,
-- or if hosts wait for a lost run that a first run would stand in the way of.
-- ARGV: the run's number, salt, format, number of segments, the start of a row with no
-- units (its sums and allocation), its notice, then more fields and values.
local lib, ledger, notices = require('lib'), require('ledger'), require('notices')
local call, text = redis.call, lib.text
local number, salt, version, segmentCount, empty = ARGV[1] + 0, ARGV[2], ARGV[3], ARGV[4] + 0, ARGV[5]
local prefix, now = lib.prefixOf(ARGV[1]), lib.clock()
if call('HGET', prefix .. 'run', 'salt') == salt then return 1 end -- the reply was lost
local meta = call('HMGET', KEYS[1], 'run', 'busy')
if (meta[1] or 0) + 1 ~= number or meta[2] or number == 1 and #ledger.lostRuns() > 0 then return 0 end

call('HSET', KEYS[1], 'format', version, 'run', ARGV[1])
call('HSET', prefix .. 'run', 'format', version, 'number', ARGV[1], 'salt', salt, 'state', 'running',
  'revision', 1, 'started_at', text(now), 'changed_at', text(now), 'buckets', 1, 'units', 0,
  'stages', ARGV[4], 'version', 1, 'published', 0, 'published_at', 0, unpack(ARGV, 7))
ledger.keep()
ledger.abandon()
-- Every segment has a stage from the start, for hosts to fall back on.
for segment = 0, segmentCount - 1 do
  call('HSET', prefix .. 'stages', text(segment), lib.join({empty, segment, now, 0}))
  call('HSET', prefix .. 'segments', text(segment), lib.join({empty, segment}))
end
lib.audit(prefix, now, 'start')
notices.post(prefix, now, ARGV[6])

local previous = lib.prefixOf(number - 1)
if number > 1 and call('HGET', previous .. 'run', 'state') ~= 'stopped' then
  call('HSET', previous .. 'run', 'state', 'stopped', 'changed_at', text(now))
  call('HINCRBY', previous .. 'run', 'revision', 1)
  lib.audit(previous, now, 'stop replaced by run ' .. ARGV[1])
end
return 1
