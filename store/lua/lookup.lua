-- Returns a unit's record, its stage's row and the unit's older values. It returns 0 if there is no such unit,
-- or nothing if there is no such run. ARGV: run, salt, key, the places that a stage has, and the run's joinings.
local lib, buckets, records, call = require('lib'), require('buckets'), require('records'), redis.call
local prefix, key = lib.prefixOf(ARGV[1]), ARGV[3]
local run = call('HMGET', prefix .. 'run', 'salt', 'buckets', 'joinings')
if run[1] ~= ARGV[2] then return {} end
local refusal = lib.outdated(run[3], ARGV[5])
if refusal then return refusal end
local bucket = buckets.locator(prefix, 'u', run[2] + 0)(key)
local record, older = unpack(call('HMGET', bucket, key, records.olderField(key)))
local place = records.header(record)
if not place then return {0} end
return {record, call('HGET', prefix .. 'stages', lib.text(math.floor(place / ARGV[4]))), older or ''}
