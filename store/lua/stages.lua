-- Gives the stage that a new unit joins, as an intake.
--
-- An intake gathers one stage's new units, so that its row is touched once. Its entries are each arm's
-- units, and then each arm's place. It has room for so many more units, until the time expires.
-- An intake for a stage that does not exist yet has no room until it is opened.
local lib, run, batch = require('lib'), require('run'), require('batch')
local records, rows = require('records'), require('rows')
local max, floor, unitsIn = math.max, math.floor, rows.unitsIn
local ALLOCATION, SEGMENT, OPENED, LAST = rows.ALLOCATION, rows.SEGMENT, rows.OPENED, rows.LAST

-- In an old run a stage may last a fixed part of the run's age, so that the
-- number of stages grows only with the logarithm of that age.
local maxAge = max(batch.maxStageAge, (run.now - run.startedAt) / rules.stageAgeParts)

-- planned returns the allocation that a segment's new stage takes. Under local
-- assignment only the published plan has waited for the hosts' leases.
local function planned(segment)
  if not batch.isLocal then return lib.split(batch.allocations)[1 + segment] end
  return lib.split(run.fields.plan or '')[2 + segment] or rows.segment(segment)[ALLOCATION]
end

local function newIntake(id, allocation, room, expires)
  return {
    0, 0, records.placeBytes(2 * id), records.placeBytes(2 * id + 1),
    id = id, allocation = allocation + 0, room = room, expires = expires or math.huge, last = 0, known = false,
  }
end

-- sizeAfter returns the size at which a stage closes, given the units before it. This is neyman.StageSize.
local function sizeAfter(units) return max(1, floor(units / rules.stageGrowth)) end

local function open(intake, segment)
  intake.room = sizeAfter(unitsIn(rows.segment(segment)))
  rows.openStage(segment, intake.allocation)
end

-- latestIntake is for a segment's latest stage, if that has room and any allocation
-- that is needed. Otherwise it is for the next stage.
local function latestIntake(segment, needed)
  local total = rows.segment(segment)
  local stage = rows.stage(total[rows.LATEST] + 0)
  local all, n = unitsIn(total), unitsIn(stage)
  local room = sizeAfter(all - n) - n
  if room > 0 and run.now - stage[OPENED] <= maxAge and (not needed or stage[ALLOCATION] + 0 == needed) then
    return newIntake(total[rows.LATEST] + 0, stage[ALLOCATION], room)
  end
  return newIntake(run.fields.stages + 0, needed or planned(segment), 0)
end

-- Under local assignment a known stage takes up to twice its share of units, and at least so many.
local LEAST_ROOM = 100

-- knownIntake is for the stage that a host knew, unless that is too large or, under local
-- assignment, was too old. In its place only a stage with the same allocation will do.
-- The batch has those allocations, since Redis may have lost a stage and reused its number.
local function knownIntake(segment, known, at)
  local stage, needed = rows.stage(known), string.match(batch.known, string.format(' %d=(%%S+)', known))
  needed = needed and needed + 0
  local same = stage and stage[SEGMENT] + 0 == segment and (not needed or stage[ALLOCATION] + 0 == needed)
  if not same then return latestIntake(segment, needed) end
  local most, expires, n = batch.largestStage + 0, math.huge, unitsIn(stage)
  if batch.isLocal then
    most, expires = math.min(most, max(LEAST_ROOM, 2 * unitsIn(rows.segment(segment)) / rules.stageGrowth)), stage[OPENED] + maxAge
  end
  if n >= most or at > expires then return latestIntake(segment, stage[ALLOCATION] + 0) end
  return newIntake(known, stage[ALLOCATION], most - n, expires)
end

-- intakeFor needs the segment's earlier intake to be closed. known is the stage that the host knew, if the unit is to join that.
local function intakeFor(segment, known, at)
  local intake = known and knownIntake(segment, known, at) or latestIntake(segment)
  intake.known = known
  return intake
end

-- close adds an intake's units to its stage.
local function close(intake)
  for arm = 0, 1 do
    local n = intake[1 + arm]
    if n > 0 then
      local stage = rows.addUnits(2 * intake.id + arm, n)
      if intake.last > stage[LAST] + 0 then stage[LAST] = lib.text(intake.last) end
      run.set('units', run.fields.units + n)
    end
  end
end

-- followPlan opens a segment's next stage if it is due. Units that join the stage that
-- their hosts knew would never do so. Under local assignment it is due with each move.
local function followPlan(segment)
  local allocation = planned(segment)
  if latestIntake(segment, batch.isLocal and allocation + 0).room == 0 then rows.openStage(segment, allocation) end
end

return {intakeFor = intakeFor, open = open, close = close, followPlan = followPlan}
