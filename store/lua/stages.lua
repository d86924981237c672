-- Which stage a new unit joins. Takes names from batch.lua, rows.lua and settings.lua.

-- In an old run a stage may last one part in this many of the run's age, so
-- that the number of stages grows only with the logarithm of that age.
local AGE_PARTS = 200
maxAge = math.max(maxAge + 0, (now - startedAt) / AGE_PARTS)

-- planned returns the allocation that a segment's new stage takes. ARGV[7] has one for
-- each. Under local assignment only the published plan has waited for the hosts' leases.
local function planned(segment)
  if not isLocal then return split(ARGV[7])[1 + segment] end
  return split(run.plan or '')[2 + segment] or segmentRow(segment)[ALLOCATION]
end

local function sizeOf(r) return r[1] + r[ARM + 1] end

-- An intake gathers one stage's new units, so that its row is touched once.
-- Its entries are each arm's units, and then the start of each arm's records.
local intakes = {} -- by segment

local function newIntake(id, allocation, room, expires)
  return {0, 0, placeBytes(2 * id), placeBytes(2 * id + 1),
    id = id, allocation = allocation + 0, room = room, expires = expires or math.huge, last = 0}
end

local function closeIntake(segment)
  local intake = intakes[segment]
  if not intake then return end
  intakes[segment] = nil
  for arm = 0, 1 do
    local n = intake[1 + arm]
    if n > 0 then
      local stage = addUnits(2 * intake.id + arm, n)
      stage[LAST], units = math.max(stage[LAST] + 0, intake.last), units + n
    end
  end
end

local function openStage(segment, allocation)
  local stage, total = {}, segmentRow(segment)
  for i = 1, 2 * ARM do stage[i] = '0' end
  stage[ALLOCATION], stage[SEGMENT], stage[OPENED], stage[LAST] = allocation, segment, now, 0
  total[ALLOCATION], total[OPEN_STAGE] = allocation, stageCount
  stages[stageCount], stageCount = stage, stageCount + 1
  changed[stage], changed[total] = true, true
end

-- latestIntake is for a segment's latest stage, if that has room and any allocation that
-- is needed. Otherwise it is for a stage numbered stageCount, which the caller opens.
local function latestIntake(segment, needed)
  local total = segmentRow(segment)
  local id, all = total[OPEN_STAGE] + 0, sizeOf(total)
  local stage = stageRow(id)
  local n = sizeOf(stage)
  local room = math.max(1, floor((all - n) / growth)) - n
  if room > 0 and now - stage[OPENED] <= maxAge and (not needed or stage[ALLOCATION] + 0 == needed) then
    return newIntake(id, stage[ALLOCATION], room)
  end
  return newIntake(stageCount, needed or planned(segment), math.max(1, floor(all / growth)))
end

-- Under local assignment a known stage takes up to twice its share of units, and at least so many.
local LEAST_ROOM = 100

-- knownIntake is for the stage that a host knew, unless that is too large or, under local
-- assignment, was too old. In its place only a stage with the same allocation will do.
-- ARGV[8] has those allocations, since Redis may have lost a stage and reused its number.
local function knownIntake(segment, known, at)
  local stage, needed = stageRow(known), string.match(ARGV[8], format(' %d=(%%S+)', known))
  needed = needed and needed + 0
  if not stage or stage[SEGMENT] + 0 ~= segment or needed and stage[ALLOCATION] + 0 ~= needed then return latestIntake(segment, needed) end
  local most, expires = largest + 0, math.huge
  if isLocal then
    most, expires = math.min(most, math.max(LEAST_ROOM, 2 * sizeOf(segmentRow(segment)) / growth)), stage[OPENED] + maxAge
  end
  if sizeOf(stage) >= most or at > expires then return latestIntake(segment, stage[ALLOCATION] + 0) end
  return newIntake(known, stage[ALLOCATION], most - sizeOf(stage), expires)
end

local function intakeFor(segment, known, at)
  closeIntake(segment)
  local intake = known and knownIntake(segment, known, at) or latestIntake(segment)
  intakes[segment], intake.known = intake, known
  return intake
end

-- followPlan opens a segment's next stage if it is due. Units that join the stage that
-- their hosts knew would never do so. Under local assignment it is due with each move.
local function followPlan(segment)
  local allocation = planned(segment)
  if latestIntake(segment, isLocal and allocation + 0).id == stageCount then openStage(segment, allocation) end
end
