-- Gives the run's rows of sums: one for each stage, and one for each segment with the total of its stages.
-- Takes ARGV[3], the number of arms, and ARGV[4]: the number of sums that each arm has, a space, and the run's joinings.
--
-- A row is a list of texts. Each arm has two: its number of units, and all of its other sums, which
-- only amounts.lua looks into. A stage's row ends with its allocation, segment, time opened and time
-- of its last unit. A segment's row ends with the allocation and number of its latest stage. With
-- several treatments, the set of those that the stage has closed comes before the allocation.
local lib, run = require('lib'), require('run')
local call, match, text = redis.call, string.match, lib.text
local ARMS, WIDTH, JOININGS = ARGV[3] + 0, match(ARGV[4], '(%d+) (.*)')
WIDTH = WIDTH + 0
-- A unit's place is its stage times PLACES, plus its arm. Only a run with several treatments has CLOSED.
local PLACES, CLOSED = ARMS > 2 and rules.widePlaces or 2, ARMS > 2 and 2 * ARMS + 1
local ALLOCATION = (CLOSED or 2 * ARMS) + 1
local SEGMENT, OPENED, LAST, LATEST = ALLOCATION + 1, ALLOCATION + 2, ALLOCATION + 3, ALLOCATION + 1
local SUMS = '^' .. string.rep('([^ ]+) (' .. lib.words(WIDTH - 1) .. ') ', ARMS) .. (CLOSED and '([^ ]+) ' or '')
local STAGE_ROW, SEGMENT_ROW = SUMS .. '([^ ]+) ([^ ]+) ([^ ]+) ([^ ]+)$', SUMS .. '([^ ]+) ([^ ]+)$'
local stagesKey, segmentsKey = run.prefix .. 'stages', run.prefix .. 'segments'
local stages, segments, changed = {}, {}, {}

local refusal = lib.outdated(run.fields.joinings, JOININGS)
if refusal then return {refusal = refusal} end

-- Each time that the run gained metrics, an arm had so many sums. The stages before that one keep no more.
local joinings, wasWidth = {}, {}
for width, stage, at in string.gmatch(JOININGS, '%d+ (%d+) (%d+) (%d+);') do
  joinings[#joinings + 1], wasWidth[width + 0] = {width = width + 0, stage = stage + 0, at = at + 0}, true
end

-- joiningAfter returns the first whose metrics do not cover a stage, or nothing if all do.
local function joiningAfter(id)
  for i = 1, #joinings do
    if id < joinings[i].stage then return joinings[i] end
  end
end

-- read returns nothing if there is no such row, or if it is damaged. A row from
-- before some metrics were added gets zeros for their sums.
local function read(key, id, pattern, trailer)
  local stored = call('HGET', key, text(id)) or ''
  local row = {match(stored, pattern)}
  if row[1] then return row end
  local fields = lib.split(stored)
  local width = (#fields - trailer - (CLOSED and 1 or 0)) / ARMS
  if not wasWidth[width] then return nil end
  for arm = 1, ARMS do fields[arm * width] = fields[arm * width] .. string.rep(' 0', WIDTH - width) end
  return {match(table.concat(fields, ' '), pattern)}
end

local function stage(id)
  stages[id] = stages[id] or read(stagesKey, id, STAGE_ROW, 4)
  return stages[id]
end

local function segment(id)
  segments[id] = segments[id] or read(segmentsKey, id, SEGMENT_ROW, 2)
  return segments[id]
end

local function closedIn(row) return CLOSED and row[CLOSED] + 0 or 0 end

-- openStage gives a segment a new latest stage.
local function openStage(of, allocation, closed)
  local id, total = run.fields.stages + 0, segment(of)
  local trailer = (CLOSED and text(closed) .. ' ' or '') .. lib.join({allocation, of, run.now, 0})
  local row = {match(string.rep('0 ', ARMS * WIDTH) .. trailer, STAGE_ROW)}
  stages[id], total[ALLOCATION], total[LATEST], changed[row], changed[total] = row, row[ALLOCATION], text(id), true, true
  if CLOSED then total[CLOSED] = row[CLOSED] end
  run.set('stages', id + 1)
end

-- toChange returns the rows of a place's stage and segment, and where its arm's units are in them.
local function toChange(place)
  local row = stage((place - place % PLACES) / PLACES)
  local total = segment(row[SEGMENT] + 0)
  changed[row], changed[total] = true, true
  return row, total, place % PLACES * 2 + 1
end

-- addUnits counts units in or, with a negative n, out. Their totals must be 0. It returns their stage's row.
local function addUnits(place, n)
  local row, total, i = toChange(place)
  row[i], total[i] = text(row[i] + n), text(total[i] + n)
  return row
end

local function unitsIn(row)
  local n = 0
  for arm = 1, ARMS do n = n + row[2 * arm - 1] end
  return n
end

-- save returns the number and row of each segment that was read. It notes which pages of stages have changed.
local function save()
  local totals = {}
  for id, row in pairs(stages) do
    if changed[row] then
      call('HSET', stagesKey, text(id), table.concat(row, ' '))
      run.changedPages[math.floor(id / rules.stagesPerPage)] = true
    end
  end
  for id, row in pairs(segments) do
    local field, value = text(id), table.concat(row, ' ')
    totals[#totals + 1], totals[#totals + 2] = field, value
    if changed[row] then call('HSET', segmentsKey, field, value) end
  end
  return totals
end

return {
  ARMS = ARMS, WIDTH = WIDTH, PLACES = PLACES, ALLOCATION = ALLOCATION, SEGMENT = SEGMENT, OPENED = OPENED, LAST = LAST, LATEST = LATEST,
  stage = stage, segment = segment, closedIn = closedIn, openStage = openStage, toChange = toChange, addUnits = addUnits, unitsIn = unitsIn,
  joiningAfter = joiningAfter, save = save,
}
