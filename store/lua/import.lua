-- Counts rows of a file, each at most once. ARGV[1] to ARGV[5] are read by run, rows and slots.lua.
-- After those a row is three arguments: its name, which is its unit's key, its id and a check
-- byte; the slots that it adds to, a byte each; its value, as slots.lua describes.
-- Returns 1 for each row that counted and 0 for the rest, or nothing if the run has no units to add to.
local run = require('run')
local refusal = run.refusal or run.fields.pruned and {} or require('rows').refusal
if refusal then return refusal end
local buckets, ids, rows, slots = require('buckets'), require('ids'), require('rows'), require('slots')
local units, sums, outcomes = require('units'), require('sums'), require('outcomes')
local sub, fields = string.sub, run.fields

local IDS_A_BUCKET = 40
local idBuckets = (fields.id_buckets or 1) + 0
local bucketOf = buckets.locator(run.prefix, 'i', idBuckets)

local function addRow(unit, id, check, targets, value)
  local first = slots.all[string.byte(targets)]
  local isOutcome = first.metric >= 0
  if isOutcome and (not unit.place or not outcomes.covers(unit, first) or ids.wasTracked(run.prefix, id)) then return false end
  local field = ids.fieldOf(unit.key, id)
  if redis.call('HSETNX', bucketOf(field), field, check) == 0 then return false end
  for n, s in ipairs({string.byte(targets, 1, -1)}) do
    local slot = slots.all[s]
    if not isOutcome then
      sums.setTotal(unit, slot, slots.grown(slot, unit.totals[s], slots.valueFor(n, value)))
    elseif outcomes.covers(unit, slot) then
      outcomes.add(unit, slot, slots.valueFor(n, value))
    end
  end
  if isOutcome then outcomes.countItemised('events') end
  return true
end

-- A unit's rows come together, so its record is read and written once for them all.
local reply, added, i = {}, 0, 6
while ARGV[i] do
  local unit, before = units.find(sub(ARGV[i], 1, 12)), added
  while ARGV[i] and sub(ARGV[i], 1, 12) == unit.key do
    reply[#reply + 1] = addRow(unit, sub(ARGV[i], 13, 24), sub(ARGV[i], 25), ARGV[i + 1], slots.parseValue(ARGV[i + 2])) and 1 or 0
    added, i = added + reply[#reply], i + 3
  end
  if added > before then
    if not unit.record then run.set('unenrolled', (fields.unenrolled or 0) + 1) end
    units.save(unit)
  end
end

if added > 0 then
  run.set('ids', (fields.ids or 0) + added)
  run.set('id_buckets', buckets.grow(run.prefix, 'i', idBuckets, fields.ids / IDS_A_BUCKET))
  run.growBuckets()
  run.save(rows)
end
return reply
