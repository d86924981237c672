-- Gives the rows of sums: one for each stage, and one for each segment with the total of its stages.
-- Takes ARGV[3], the number of arms, and ARGV[4], the number of sums that each arm has.
--
-- A row's sums stay text while the script runs. What is to be added to them gathers in
-- amounts, so that save converts only the sums that change, and each of them once.
-- An arm's first sum counts its units. The fields after the sums are text too.
local rules, lib, run = require('rules'), require('lib'), require('run')
local call, match, text = redis.call, string.match, lib.text
local ARMS, WIDTH = ARGV[3] + 0, ARGV[4] + 0
local SUMS = '^' .. string.rep('(' .. string.rep('[^ ]+ ', WIDTH) .. ')', ARMS)

-- A stage's row ends with its allocation, segment, time of opening and time of its latest
-- unit. A segment's row ends with the allocation and number of its latest stage.
local stages = {key = run.prefix .. 'stages', pattern = SUMS .. '([^ ]+) ([^ ]+) ([^ ]+) ([^ ]+)$', trailer = 4, rows = {}}
local segments = {key = run.prefix .. 'segments', pattern = SUMS .. '([^ ]+) ([^ ]+)$', trailer = 2, rows = {}}

-- widen puts zeros in a row for the sums that it lacks. It returns nothing if the row has too many.
local function widen(stored, trailer)
  local fields = lib.split(stored)
  local width = (#fields - trailer) / ARMS
  if width < 1 or width > WIDTH or width % 1 ~= 0 then return end
  for arm = 1, ARMS do fields[arm * width] = fields[arm * width] .. string.rep(' 0', WIDTH - width) end
  return table.concat(fields, ' ')
end

-- read returns the text of each arm's sums and then the fields after them, or nothing if there is no such row.
local function read(hash, id)
  local stored = call('HGET', hash.key, text(id))
  if not stored then return end
  local parts = {match(stored, hash.pattern)}
  if parts[1] then return parts end
  local widened = widen(stored, hash.trailer)
  if widened then return {match(widened, hash.pattern)}, true end
end

local function stage(id)
  if not stages.rows[id] then
    local parts = read(stages, id)
    stages.rows[id] = parts and {
      sums = parts, amounts = {}, changed = false,
      allocation = parts[ARMS + 1], segment = parts[ARMS + 2], opened = parts[ARMS + 3], last = parts[ARMS + 4],
    }
  end
  return stages.rows[id]
end

local function segment(id)
  if not segments.rows[id] then
    local parts, widened = read(segments, id)
    segments.rows[id] = parts and {sums = parts, amounts = {}, changed = widened, allocation = parts[ARMS + 1], stage = parts[ARMS + 2]}
  end
  return segments.rows[id]
end

-- A writer with more sums widens the first segment's row, whatever else it touches. So a writer
-- whose table of terms is out of date finds out here, before it has changed anything.
if not segment(0) then
  return {refusal = redis.error_reply("CLIPSMT the run's sums do not fit this writer's spec, which is out of date unless they are damaged")}
end

-- openStage gives a segment a new latest stage.
local function openStage(of, allocation)
  local id, total, sums = run.fields.stages + 0, segment(of), {}
  for arm = 1, ARMS do sums[arm] = string.rep('0 ', WIDTH) end
  total.allocation, total.stage, total.changed = text(allocation), text(id), true
  stages.rows[id] = {
    sums = sums, amounts = {}, changed = true, allocation = total.allocation, segment = text(of), opened = text(run.now), last = '0',
  }
  run.set('stages', id + 1)
end

local ZEROS = {}
for i = 1, WIDTH do ZEROS[i] = 0 end

local function amountsOf(row, arm)
  row.amounts[arm], row.changed = row.amounts[arm] or {unpack(ZEROS)}, true
  return row.amounts[arm]
end

-- amountsAt returns the amounts for a place's stage and for its segment. The caller adds the same to both.
local function amountsAt(place)
  local row = stage((place - place % 2) / 2)
  return amountsOf(row, place % 2 + 1), amountsOf(segment(row.segment + 0), place % 2 + 1)
end

-- addUnits counts units in or, with a negative n, out. Their totals must be 0.
local function addUnits(place, n)
  local inStage, inSegment = amountsAt(place)
  inStage[1], inSegment[1] = inStage[1] + n, inSegment[1] + n
end

local function unitsIn(row)
  local n = 0
  for arm = 1, ARMS do n = n + match(row.sums[arm], '[^ ]+') + (row.amounts[arm] or ZEROS)[1] end
  return n
end

-- sumsOf returns the text of a row's sums, with its amounts added.
local function sumsOf(row)
  for arm, amounts in pairs(row.amounts) do
    local i, last = 0, WIDTH
    while last > 1 and amounts[last] == 0 do last = last - 1 end
    row.sums[arm] = string.gsub(row.sums[arm], '[^ ]+', function(sum)
      i = i + 1
      return amounts[i] ~= 0 and text(sum + amounts[i])
    end, last)
  end
  return table.concat(row.sums, '', 1, ARMS)
end

-- save returns the set of the pages whose stages changed, and the number and row of each segment that was read.
local function save()
  local pages, totals = {}, {}
  for id, row in pairs(stages.rows) do
    if row.changed then
      call('HSET', stages.key, text(id), sumsOf(row) .. row.allocation .. ' ' .. row.segment .. ' ' .. row.opened .. ' ' .. row.last)
      pages[math.floor(id / rules.stagesPerPage)] = true
    end
  end
  for id, row in pairs(segments.rows) do
    local field, value = text(id), sumsOf(row) .. row.allocation .. ' ' .. row.stage
    totals[#totals + 1], totals[#totals + 2] = field, value
    if row.changed then call('HSET', segments.key, field, value) end
  end
  return pages, totals
end

return {stage = stage, segment = segment, openStage = openStage, amountsAt = amountsAt, addUnits = addUnits, unitsIn = unitsIn, save = save}
