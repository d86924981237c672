-- Applies a batch exactly once. ARGV[1] to ARGV[10] are read by run, rows, slots and batch.lua.
-- ARGV[11] has the operations, and pairs of the host's counters and their amounts follow it.
-- Returns the receipt that parseReceipt in store/write.go reads, or 1 for a batch that is too early.
local run = require('run')
local refusal = run.refusal or require('rows').refusal
if refusal then return refusal end
local clock, writers = require('clock'), require('writers')
local ops, records, rows, enrol = require('ops'), require('records'), require('rows'), require('enrol')
local call, fields = redis.call, run.fields

-- A batch that was applied before only has its enrolments looked up again.
local arrival = writers.advance()
if arrival == 'early' then return 1 end
local fresh = arrival == 'new'
clock.noteWrite()

-- The files about events are loaded at the first event, since a batch of enrolments does not need them.
local track
local function onEvent(key, at, bits, value, id)
  track = track or require('track').track
  if fresh then track(key, at, bits, value, id) end
end

-- Some counters are named after what a host has seen, such as an event's name, so there could be any number
-- of them. Only the first names of each topic get a field, and the field host:TOPIC_names: counts those.
local MAX_NAMES, newNames = 16, {}
local function countForHost(field, amount)
  local topic = string.match(field, '^host:answer') or string.match(field, '^host:similar_%a+')
  if topic and not call('HGET', run.prefix .. 'health', field) then
    local counter = topic .. '_names:'
    newNames[topic] = (newNames[topic] or 0) + 1
    if (call('HGET', run.prefix .. 'health', counter) or 0) + newNames[topic] > MAX_NAMES then return end
    run.count(counter)
  end
  run.count(field, amount)
end

local places = ops.each(ARGV[11], fresh and enrol.enrol or enrol.lookup, onEvent)
enrol.finish()
if fresh then
  for i = 12, #ARGV, 2 do countForHost(ARGV[i], ARGV[i + 1]) end
  writers.noteBusy()
  run.growBuckets()
end
local totals = fresh and run.save(rows) or rows.save()

-- The receipt has each enrolment's place, and the number and allocation of each stage among those.
local allocations, named = {}, {[records.NO_PLACE] = true}
for i = 1, #places do
  if not named[places[i]] then
    local id = math.floor(records.header(places[i]) / rows.PLACES)
    named[places[i]], allocations[#allocations + 1] = true, string.format('%d %s', id, rows.stage(id)[rows.ALLOCATION])
  end
end
return {run.now, fields.revision + 0, fields.version + 0, fields.published + 0, fields.published_at + 0, fields.units + 0,
  fields.plan or '', table.concat(places), table.concat(allocations, ' '), totals}
