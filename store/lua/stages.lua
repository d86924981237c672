-- Which stage a new unit joins. ARGV[4] has the growth and greatest age of a
-- stage, then for each segment the allocation that a new stage takes, and last
-- the size from which a known stage takes no more units.
local plan = split(ARGV[4])
local largest = table.remove(plan) + 0
-- In an old run a stage may last one part in this many of the run's age, so
-- that the number of stages grows only with the logarithm of that age.
local AGE_PARTS = 200
local maxAge = math.max(plan[2] + 0, (now - startedAt) / AGE_PARTS)

-- An intake gathers one stage's new units, so that its row is touched once.
-- Its entries are each arm's units, and then the start of each arm's records.
local function newIntake(id, allocation, room)
  return {0, 0, placeBytes(2 * id), placeBytes(2 * id + 1), id = id, allocation = allocation + 0, room = room, last = 0}
end

local function openStage(segment, allocation)
  local stage, total = {}, segmentRow(segment)
  for i = 1, 2 * ARM do stage[i] = '0' end
  stage[ALLOCATION], stage[SEGMENT], stage[OPENED], stage[LAST] = allocation, segment, now, 0
  total[ALLOCATION], total[OPEN_STAGE] = allocation, stageCount
  stages[stageCount], stageCount = stage, stageCount + 1
  changed[stage], changed[total] = true, true
end

local intakes = {} -- by segment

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

-- ARGV[11] has the stages that the host knew, each with its allocation. Redis may
-- have lost one in a failover or a restore, and given its number to another.
local served = {}
for id, allocation in string.gmatch(ARGV[11], '(%d+)=([^ ]+)') do served[id + 0] = allocation + 0 end

-- intakeFor returns where a segment's next unit goes. That is the known stage,
-- if one is given, exists and is not too large; else the latest stage, if it has
-- room; else a stage numbered stageCount, which the caller opens if the unit is
-- new. In place of a known stage, only one with the same allocation will do.
local function intakeFor(segment, known)
  closeIntake(segment)
  local stage, needed, intake = known and stageRow(known), known and served[known]
  local fits = stage and stage[SEGMENT] + 0 == segment and (not needed or stage[ALLOCATION] + 0 == needed)
  if fits and stage[1] + stage[ARM + 1] >= largest then fits, needed = false, stage[ALLOCATION] + 0 end
  if fits then
    intake = newIntake(known, stage[ALLOCATION], 0)
  else
    local total = segmentRow(segment)
    local id, all = total[OPEN_STAGE] + 0, total[1] + total[ARM + 1]
    stage = stageRow(id)
    local n = stage[1] + stage[ARM + 1]
    local room = math.max(1, floor((all - n) / plan[1])) - n
    if room > 0 and now - stage[OPENED] <= maxAge and (not needed or stage[ALLOCATION] + 0 == needed) then
      intake = newIntake(id, stage[ALLOCATION], room)
    else
      intake = newIntake(stageCount, needed or plan[3 + segment], math.max(1, floor(all / plan[1])))
    end
  end
  intakes[segment] = intake
  return intake
end
