-- Applies a batch exactly once. ARGV[1] to ARGV[7] are read by run, rows, slots and batch.lua.
-- ARGV[8] has the operations, and pairs of the host's counters and their amounts follow it.
-- Returns the receipt that parseReceipt in store/write.go reads, or 1 for a batch that is too early.
local run = require('run')
local refusal = run.refusal or require('rows').refusal
if refusal then return refusal end
local lib, batch, clock, writers = require('lib'), require('batch'), require('clock'), require('writers')
local ops, records, rows, enrol = require('ops'), require('records'), require('rows'), require('enrol')
local call, fields = redis.call, run.fields

-- A batch that was applied before only has its enrolments looked up again.
local arrival = writers.advance()
if arrival == 'early' then return 1 end
local fresh = arrival == 'new'
clock.noteWrite()

-- The receipt has each enrolment's place, and the number and allocation of each stage among those.
local places, n, allocations, named = {}, 0, {}, {[records.NO_PLACE] = true}
-- Once the deadline has passed, the host has served every unit from the stage that it knew.
local allServed = batch.isLocal or run.now >= batch.deadline + batch.offset

local function onEnrolment(key, at, draw, segment, covariates, knownStage, served)
  local place = fresh and enrol.enrol(key, at, draw, segment, covariates, (allServed or served) and knownStage) or enrol.lookup(key)
  n = n + 1
  places[n] = place
  if not named[place] then
    named[place] = true
    local id = math.floor(records.header(place) / 2)
    allocations[#allocations + 1], allocations[#allocations + 2] = id, rows.stage(id).allocation
  end
end

local function onEvent(key, at, bits, value, id)
  if fresh then require('track').track(key, at, bits, value, id) end
end

-- Under some topics hosts name what they meet, which has no end. Only the first
-- names of each topic get a field, and the field host:TOPIC_names: counts those.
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

ops.each(ARGV[8], batch.offset, run.now, onEnrolment, onEvent)
enrol.finish()
local pages, totals = rows.save()
if fresh then
  for i = 9, #ARGV, 2 do countForHost(ARGV[i], ARGV[i + 1]) end
  writers.noteBusy()
  run.growBuckets()
  run.save(pages)
end
return {run.now, fields.revision + 0, fields.version + 0, fields.published + 0, fields.published_at + 0, fields.units + 0,
  fields.plan or '', table.concat(places), lib.join(allocations), totals}
