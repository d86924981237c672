-- Gives the stage that a new unit joins, as an intake.
--
-- An intake gathers one stage's new units, so that its row is touched once. It has each arm's
-- units and place, and takes room more units, until the time expires. If unopened is set,
-- the stage does not exist yet, and whoever enrols its first unit must open it.
local rules, lib, run, batch = require('rules'), require('lib'), require('run'), require('batch')
local records, rows = require('records'), require('rows')
local max, floor, unitsIn = math.max, math.floor, rows.unitsIn

-- In an old run a stage may last a fixed part of the run's age, so that the
-- number of stages grows only with the logarithm of that age.
local maxAge = max(batch.maxStageAge, (run.now - run.startedAt) / rules.stageAgeParts)

-- planned returns the allocation that a segment's new stage takes. Under local
-- assignment only the published plan has waited for the hosts' leases.
local function planned(segment)
  if not batch.isLocal then return batch.allocations[1 + segment] end
  return lib.split(run.fields.plan or '')[2 + segment] or rows.segment(segment).allocation
end

local function newIntake(id, allocation, room, expires)
  return {
    id = id, unopened = id == run.fields.stages + 0, allocation = allocation + 0, room = room, expires = expires or math.huge,
    units = {0, 0}, places = {records.placeBytes(2 * id), records.placeBytes(2 * id + 1)}, last = 0,
  }
end

-- latestIntake is for a segment's latest stage, if that has room and any allocation
-- that is needed. Otherwise it is for the next stage.
local function latestIntake(segment, needed)
  local total = rows.segment(segment)
  local stage = rows.stage(total.stage + 0)
  local all, n = unitsIn(total), unitsIn(stage)
  local room = max(1, floor((all - n) / rules.stageGrowth)) - n
  if room > 0 and run.now - stage.opened <= maxAge and (not needed or stage.allocation + 0 == needed) then
    return newIntake(total.stage + 0, stage.allocation, room)
  end
  return newIntake(run.fields.stages + 0, needed or planned(segment), max(1, floor(all / rules.stageGrowth)))
end

-- Under local assignment a known stage takes up to twice its share of units, and at least so many.
local LEAST_ROOM = 100

-- knownIntake is for the stage that a host knew, unless that is too large or, under local
-- assignment, was too old. In its place only a stage with the same allocation will do.
-- The batch has those allocations, since Redis may have lost a stage and reused its number.
local function knownIntake(segment, known, at)
  local stage, needed = rows.stage(known), batch.known and batch.known[lib.text(known)]
  if not stage or stage.segment + 0 ~= segment or needed and stage.allocation + 0 ~= needed then return latestIntake(segment, needed) end
  local most, expires, n = batch.largestStage, math.huge, unitsIn(stage)
  if batch.isLocal then
    most, expires = math.min(most, max(LEAST_ROOM, 2 * unitsIn(rows.segment(segment)) / rules.stageGrowth)), stage.opened + maxAge
  end
  if n >= most or at > expires then return latestIntake(segment, stage.allocation + 0) end
  return newIntake(known, stage.allocation, most - n, expires)
end

-- intakeFor needs the segment's earlier intake to be closed. known is the stage that the host knew, if the unit is to join that.
local function intakeFor(segment, known, at)
  local intake = known and knownIntake(segment, known, at) or latestIntake(segment)
  intake.known = known
  return intake
end

-- close adds an intake's units to its stage.
local function close(intake)
  for arm, n in ipairs(intake.units) do
    if n > 0 then
      local stage = rows.stage(intake.id)
      stage.last = lib.text(max(stage.last + 0, intake.last))
      rows.addUnits(2 * intake.id + arm - 1, n)
      run.set('units', run.fields.units + n)
    end
  end
end

-- followPlan opens a segment's next stage if it is due. Units that join the stage that
-- their hosts knew would never do so. Under local assignment it is due with each move.
local function followPlan(segment)
  local allocation = planned(segment)
  if latestIntake(segment, batch.isLocal and allocation + 0).unopened then rows.openStage(segment, allocation) end
end

return {intakeFor = intakeFor, close = close, followPlan = followPlan}
