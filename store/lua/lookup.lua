-- Returns a unit's record, its stage's row, the run's earlier widths and the unit's older values. It returns 0
-- if there is no such unit, or nothing if there is no such run. ARGV: run, salt, key, and the places that a stage has.
local lib, buckets, records, call = require('lib'), require('buckets'), require('records'), redis.call
local prefix, key = lib.prefixOf(ARGV[1]), ARGV[3]
local run = call('HMGET', prefix .. 'run', 'salt', 'buckets', 'widths')
if run[1] ~= ARGV[2] then return {} end
local bucket = buckets.locator(prefix, 'u', run[2] + 0)(key)
local record, older = unpack(call('HMGET', bucket, key, records.olderField(key)))
local place = records.header(record)
if not place then return {0} end
return {record, call('HGET', prefix .. 'stages', lib.text(math.floor(place / ARGV[4]))), run[3] or '', older or ''}
