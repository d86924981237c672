-- Gives the enrolment of units. A place that it returns is the first 3 bytes of a record.
--
-- It requires the files about totals and events only where it needs them. Loading
-- those would add a fifth to the cost of a small batch of plain enrolments.
local run, batch, clock = require('run'), require('batch'), require('clock')
local records, rows, stages = require('records'), require('rows'), require('stages')
local call, sub, bucketOf, fields = redis.call, string.sub, run.bucketOf, run.fields
local running, startedAt = run.state == 'running', run.startedAt
local ARMS, pick = rows.ARMS, rows.ARMS > 2 and require('arms').pick

local function lookup(key) return sub(call('HGET', bucketOf(key), key) or records.NO_PLACE, 1, 3) end

-- admits is for a run that is not running. Under local assignment a host gives arms until
-- it learns of a pause, so all its units count, unless a fault kept that news from it.
local function admits(known, at)
  if run.state == 'stopped' then run.count('after_stop') end
  return run.state == 'paused' and known and (batch.isLocal and batch.prompt or at < fields.changed_at + batch.lease)
end

-- claimHeld counts the unit's events that reached Redis before its enrolment did. Under local assignment
-- nearly every enrolment comes here, so it looks only if some event has been held since that time.
local function claimHeld(key, at)
  if not batch.isLocal or fields.held_at and at - clock.SLACK <= fields.held_at + 0 then require('track').claim(key, at) end
end

-- These are by segment: its open intake, and whether a unit has joined the stage that its host knew.
local intakes, joined = {}, {}
-- Many units of a batch enrol in the same millisecond, so the bytes of the latest time are kept.
local latestAt, latestBytes

-- enrol returns the unit's place. known is the stage that its host served it from, if any.
local function enrol(key, at, draw, segment, attributes, known)
  if not running and not admits(known, at) then return lookup(key) end
  if at < startedAt then at = startedAt end
  if at ~= latestAt then latestAt, latestBytes = at, records.timeBytes(at - startedAt) end
  local intake = intakes[segment]
  if not intake or intake.room <= 0 or intake.known ~= known or at > intake.expires then
    if intake then stages.close(intake) end
    intake = stages.intakeFor(segment, known, at)
    intakes[segment] = intake
  end
  local arm = draw < intake.allocation and (pick and pick(key, intake.closed) or 1) or 0
  local bucket, place = bucketOf(key), intake[1 + ARMS + arm]
  local record = place .. latestBytes .. attributes
  -- A record that ends with its header or its groups has nothing for the sums.
  local hasTotals = attributes ~= '' and string.byte(attributes, -1) < rules.groupMark
  if call('HSETNX', bucket, key, record) == 0 then
    local stored = call('HGET', bucket, key)
    local step = not records.header(stored) and 'move' or known and require('reenrol').reconcile(key, stored, arm, at)
    if step == 'claim' then claimHeld(key, at) end
    if step ~= 'move' then return sub(stored, 1, 3) end
    record = require('reenrol').replace(key, record, stored)
    hasTotals = true
  end
  if intake.room == 0 then
    -- The stage does not exist yet. It is opened only now, so that no stage is left without units.
    stages.open(intake, segment)
  end
  intake[1 + arm], intake.room = intake[1 + arm] + 1, intake.room - 1
  if at > intake.last then intake.last = at end
  if hasTotals then require('covariates').add(key, rows.PLACES * intake.id + arm, record) end
  if known then
    joined[segment] = true
    claimHeld(key, at)
  end
  return place
end

-- finish comes after a batch's last enrolment.
local function finish()
  for _, intake in pairs(intakes) do stages.close(intake) end
  for segment in pairs(joined) do stages.followPlan(segment) end
end

return {lookup = lookup, enrol = enrol, finish = finish}
