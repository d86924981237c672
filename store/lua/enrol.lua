-- Gives the enrolment of units. A place that it returns is the first 3 bytes of a record.
--
-- It requires the files about totals and events only where it needs them. Loading
-- those would add a fifth to the cost of a small batch of plain enrolments.
local run, batch, clock = require('run'), require('batch'), require('clock')
local records, rows, stages = require('records'), require('rows'), require('stages')
local call, sub, bucketOf, fields = redis.call, string.sub, run.bucketOf, run.fields
local running, startedAt = run.state == 'running', run.startedAt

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

-- A batch that no fault has delayed arrives well within so many milliseconds.
local LONGEST_RACE = 5000

-- reconcile is for a host that gave an arm to a unit which is already enrolled. It reports
-- whether the unit must move to this host's stage. If not, it does what else is needed.
local function reconcile(key, stored, arm, at)
  local place, enrolled = records.header(stored)
  local enrolledAt, race = startedAt + enrolled, batch.isLocal and batch.prompt
  if at >= enrolledAt then
    -- Under local assignment the first enrolment has claimed all that this one could, unless they nearly tie.
    if not batch.isLocal or at <= enrolledAt + clock.SLACK then claimHeld(key, at) end
  elseif race and (enrolledAt > run.now or run.now - at > LONGEST_RACE) then
    return false -- A clock has stepped, so the times say nothing.
  elseif race and place % 2 == arm then
    -- This host saw the unit first, but another was quicker to say so. Without a fault that
    -- happens only to a unit that did not wait, so its stage would depend on its draw.
    return true
  else
    call('HSET', bucketOf(key), key, sub(stored, 1, 3) .. records.timeBytes(at - startedAt) .. sub(stored, 9))
    claimHeld(key, at)
  end
  return false
end

-- replace stores a new record in place of the unit's stored one, and returns it.
-- It returns nothing if the stored one is to stay.
local function replace(key, record, stored, known, at)
  local place = records.header(stored)
  if place and not (known and reconcile(key, stored, records.header(record) % 2, at)) then return end
  if place then
    run.set('units', fields.units - 1)
    run.count('moved')
  else
    -- The record has only a history. A backup under traffic may have saved more such records than it counted.
    run.set('unenrolled', math.max(0, fields.unenrolled - 1))
  end
  local merged = require('covariates').inherit(record, stored, place)
  call('HSET', bucketOf(key), key, merged)
  return merged
end

-- These are by segment: its open intake, and whether a unit has joined the stage that its host knew.
local intakes, joined = {}, {}
-- Many units of a batch enrol in the same millisecond, so the bytes of the latest time are kept.
local latestAt, latestBytes

-- enrol returns the unit's place. known is the stage that its host knew, if it is to join that.
local function enrol(key, at, draw, segment, covariates, known)
  if not running and not admits(known, at) then return lookup(key) end
  if at < startedAt then at = startedAt end
  if at ~= latestAt then latestAt, latestBytes = at, records.timeBytes(at - startedAt) end
  local intake = intakes[segment]
  if not intake or intake.unopened or intake.room <= 0 or intake.known ~= known or at > intake.expires then
    if intake then stages.close(intake) end
    intake = stages.intakeFor(segment, known, at)
    intakes[segment] = intake
  end
  local arm = draw < intake.allocation and 2 or 1
  local bucket, place = bucketOf(key), intake.places[arm]
  local record = place .. latestBytes .. covariates
  if call('HSETNX', bucket, key, record) == 0 then
    local stored = call('HGET', bucket, key)
    record = replace(key, record, stored, known, at)
    if not record then return sub(stored, 1, 3) end
  end
  if intake.unopened then
    rows.openStage(segment, intake.allocation)
    intake.unopened = false
  end
  local units = intake.units
  units[arm], intake.room = units[arm] + 1, intake.room - 1
  if at > intake.last then intake.last = at end
  if #record > 8 then require('covariates').add(2 * intake.id + arm - 1, record) end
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
