-- Erases a unit, and takes it out of the sums. ARGV[1] to ARGV[5] are read by run, rows and
-- slots.lua, and ARGV[6] is the unit's key. Returns {1} if the run had a record of it.
local run = require('run')
local refusal = run.refusal or require('rows').refusal
if refusal then return refusal end
local lib, held, rows, units, sums = require('lib'), require('held'), require('rows'), require('units'), require('sums')

local unit = units.find(ARGV[6])
lib.allowWhenFull()
local parts = held.parse(run.prefix, run.fields.held)
for _, key in ipairs(held.everyKey(run.prefix, parts, run.now, 2)) do redis.call('HDEL', key, unit.key) end
if not unit.record then return {0} end
redis.call('HDEL', unit.bucket, unit.key)
if unit.place then
  sums.remove(unit)
  if unit.values then redis.call('HDEL', unit.bucket, require('records').olderField(unit.key)) end
  require('outcomes').countItemised('forgotten')
  run.save(rows)
end
return {1}
