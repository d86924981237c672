-- Returns a unit's record and its stage's row and the run's earlier widths, 0 if there is
-- no such unit, or nothing if there is no such run. ARGV: run, salt, key.
local lib, buckets, records, call = require('lib'), require('buckets'), require('records'), redis.call
local prefix, key = lib.prefixOf(ARGV[1]), ARGV[3]
local run = call('HMGET', prefix .. 'run', 'salt', 'buckets', 'widths')
if run[1] ~= ARGV[2] then return {} end
local record = call('HGET', buckets.locator(prefix, 'u', run[2] + 0)(key), key)
local place = records.header(record)
if not place then return {0} end
return {record, call('HGET', prefix .. 'stages', lib.text(math.floor(place / 2))), run[3] or ''}
