-- The rows of sums: one a stage, and one a segment with its stages' total.
-- Takes names from lib.lua and batch.lua.
--
-- A row has ARGV[3] numbers for each arm, of which the first counts its units. Four
-- more fields end a stage's row, two a segment's.
local ARM = ARGV[3] + 0
local ALLOCATION, SEGMENT, OPENED, LAST = 2 * ARM + 1, 2 * ARM + 2, 2 * ARM + 3, 2 * ARM + 4
local OPEN_STAGE = 2 * ARM + 2

local stages, segments, changed = {}, {}, {}

local function row(cache, key, id)
  if not cache[id] then
    local stored = call('HGET', prefix .. key, text(id))
    cache[id] = stored and split(stored)
  end
  return cache[id]
end

local function stageRow(id) return row(stages, 'stages', id) end
local function segmentRow(id) return row(segments, 'segments', id) end

-- rowsAt returns the two rows that a unit adds to, and where its arm starts.
local function rowsAt(place)
  local stage = stageRow(floor(place / 2))
  local total = segmentRow(stage[SEGMENT] + 0)
  changed[stage], changed[total] = true, true
  return stage, total, place % 2 * ARM
end

local function add(stage, total, i, amount)
  if amount ~= 0 then stage[i], total[i] = stage[i] + amount, total[i] + amount end
end

-- addUnits counts units in or, with a negative n, out. Their totals are 0.
local function addUnits(place, n)
  local stage, total, at = rowsAt(place)
  add(stage, total, at + 1, n)
  return stage
end

-- saveRows returns the segments that were read, as their numbers and rows, and
-- the set of the pages whose stages changed.
local function saveRows()
  local pages = {}
  for id, r in pairs(stages) do
    if changed[r] then
      call('HSET', prefix .. 'stages', text(id), join(r))
      pages[floor(id / PAGE)] = true
    end
  end
  local totals = {}
  for id, r in pairs(segments) do
    local field, value = text(id), join(r)
    totals[#totals + 1], totals[#totals + 2] = field, value
    if changed[r] then call('HSET', prefix .. 'segments', field, value) end
  end
  return totals, pages
end
