-- Gives the stage that a new unit joins, as an intake.
--
-- An intake gathers one stage's new units, so that its row is touched once. Its entries are each arm's
-- units, and then each arm's place. It has room for so many more units, until the time expires.
-- An intake for a stage that does not exist yet has no room until it is opened.
local lib, run, batch = require('lib'), require('run'), require('batch')
local records, rows = require('records'), require('rows')
local max, floor, unitsIn, closedIn, ARMS, PLACES = math.max, math.floor, rows.unitsIn, rows.closedIn, rows.ARMS, rows.PLACES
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

-- closedNow returns the treatments that get no units in a new stage. Under local assignment
-- a drop closes its treatment only once the leases of hosts that did not know of it have ended.
local function closedNow()
  local fields = run.fields
  if ARMS == 2 or not fields.dropped then return 0 end
  local known = not batch.isLocal or fields.told_at ~= '0' and run.now - fields.told_at >= rules.leasesEnd
  if known and fields.closed ~= fields.dropped then run.set('closed', fields.dropped) end
  return (fields.closed or 0) + 0
end

local function newIntake(id, allocation, closed, room, expires)
  local intake = {
    id = id, allocation = allocation + 0, closed = closed, room = room, expires = expires or math.huge, last = 0, known = false,
  }
  for arm = 0, ARMS - 1 do intake[1 + arm] = 0 end
  for arm = 0, ARMS - 1 do intake[1 + ARMS + arm] = records.placeBytes(PLACES * id + arm) end
  return intake
end

-- sizeAfter returns the size at which a stage closes, given the units before it. This is neyman.StageSize.
local function sizeAfter(units) return max(1, floor(units / rules.stageGrowth)) end

local function open(intake, segment)
  intake.room = sizeAfter(unitsIn(rows.segment(segment)))
  rows.openStage(segment, intake.allocation, intake.closed)
end

-- latestIntake is for a segment's latest stage, if that has room, all of the run's metrics, any allocation
-- that is needed, and just these closed treatments. Otherwise it is for the next stage.
local function latestIntake(segment, needed, closed)
  local total = rows.segment(segment)
  local stage = rows.stage(total[rows.LATEST] + 0)
  local all, n = unitsIn(total), unitsIn(stage)
  local room = rows.joiningAfter(total[rows.LATEST] + 0) and 0 or sizeAfter(all - n) - n
  if room > 0 and run.now - stage[OPENED] <= maxAge and (not needed or stage[ALLOCATION] + 0 == needed) and closedIn(stage) == closed then
    return newIntake(total[rows.LATEST] + 0, stage[ALLOCATION], closed, room)
  end
  return newIntake(run.fields.stages + 0, needed or planned(segment), closed, 0)
end

-- Under local assignment a known stage takes up to twice its share of units, and at least so many.
local LEAST_ROOM = 100

-- knownIntake is for the stage that a host knew, unless that is too large or, under local
-- assignment, was too old. In its place only a stage that gives each unit the same arm will do.
-- The batch describes the known stages, since Redis may have lost one and reused its number.
local function knownIntake(segment, known, at)
  local stage, allocation, set = rows.stage(known), string.match(batch.known, string.format(' %d=(%%S+)/(%%d+)', known))
  local needed, closed = allocation and allocation + 0, set and set + 0
  local same = stage and stage[SEGMENT] + 0 == segment and (not needed or stage[ALLOCATION] + 0 == needed and closedIn(stage) == closed)
  if not same then return latestIntake(segment, needed, closed or closedNow()) end
  local most, expires, n = batch.largestStage + 0, math.huge, unitsIn(stage)
  if batch.isLocal then
    most, expires = math.min(most, max(LEAST_ROOM, 2 * unitsIn(rows.segment(segment)) / rules.stageGrowth)), stage[OPENED] + maxAge
  end
  -- Metrics that have joined the run need a new stage. But a host that was cut off has not tracked them, so its units stay out of that.
  local joining = batch.prompt and rows.joiningAfter(known)
  if joining then expires = math.min(expires, joining.at) end
  if n >= most or at > expires then return latestIntake(segment, stage[ALLOCATION] + 0, closedIn(stage)) end
  return newIntake(known, stage[ALLOCATION], closedIn(stage), most - n, expires)
end

-- intakeFor needs the segment's earlier intake to be closed. known is the stage that the host knew, if the unit is to join that.
local function intakeFor(segment, known, at)
  local intake = known and knownIntake(segment, known, at) or latestIntake(segment, nil, closedNow())
  intake.known = known
  return intake
end

-- close adds an intake's units to its stage.
local function close(intake)
  for arm = 0, ARMS - 1 do
    local n = intake[1 + arm]
    if n > 0 then
      local stage = rows.addUnits(PLACES * intake.id + arm, n)
      if intake.last > stage[LAST] + 0 then stage[LAST] = lib.text(intake.last) end
      run.set('units', run.fields.units + n)
    end
  end
end

-- followPlan opens a segment's next stage if it is due. Units that join the stage that
-- their hosts knew would never do so. Under local assignment it is due with each move, and it always is after a drop.
local function followPlan(segment)
  local allocation, closed = planned(segment), closedNow()
  if latestIntake(segment, batch.isLocal and allocation + 0, closed).room == 0 then rows.openStage(segment, allocation, closed) end
end

return {intakeFor = intakeFor, open = open, close = close, followPlan = followPlan}
