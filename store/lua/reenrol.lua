-- Gives what happens when an enrolment finds that its unit already has a record.
local run, batch, clock, records = require('run'), require('batch'), require('clock'), require('records')
local call, sub, fields = redis.call, string.sub, run.fields

-- A batch that no fault has delayed arrives well within so many milliseconds.
local LONGEST_RACE = 5000

-- reconcile is for a host that gave an arm to a unit which is already enrolled. It returns "move" if the
-- unit must move to this host's stage, and "claim" if it stays but may have events that now count.
local function reconcile(key, stored, arm, at)
  local place, enrolled = records.header(stored)
  local enrolledAt, race = run.startedAt + enrolled, batch.isLocal and batch.prompt
  if at >= enrolledAt then
    -- Under local assignment the first enrolment has claimed all that this one could, unless they nearly tie.
    return (not batch.isLocal or at <= enrolledAt + clock.SLACK) and 'claim'
  elseif race and (enrolledAt > run.now or run.now - at > LONGEST_RACE) then
    return false -- A clock has stepped, so the times say nothing.
  elseif race and place % require('rows').PLACES == arm then
    -- This host saw the unit first, but another was quicker to say so. Without a fault that
    -- happens only to a unit that did not wait, so its stage would depend on its draw.
    return 'move'
  end
  call('HSET', run.bucketOf(key), key, sub(stored, 1, 3) .. records.timeBytes(at - run.startedAt) .. sub(stored, 9))
  return 'claim'
end

-- replace stores a new record in place of the unit's stored one, and returns it.
local function replace(key, record, stored)
  local place = records.header(stored)
  if place then
    run.set('units', fields.units - 1)
    run.count('moved')
  else
    -- The record has only an imported history. A backup under traffic may have saved more such records than it counted.
    run.set('unenrolled', math.max(0, fields.unenrolled - 1))
  end
  local merged = require('covariates').inherit(key, record, stored, place)
  call('HSET', run.bucketOf(key), key, merged)
  return merged
end

return {reconcile = reconcile, replace = replace}
