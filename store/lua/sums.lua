-- The rows of sums: one a stage, and one a segment with its stages' total.
--
-- ARGV[1] is the run's number, ARGV[2] its salt, and ARGV[3] has, for each
-- metric, its kind, least and greatest outcome, and window in milliseconds.
local prefix = base .. ARGV[1] .. ':'
local spec = split(ARGV[3])
local metrics = #spec / 4
for i = 1, #spec do
  if i % 4 ~= 1 then spec[i] = spec[i] + 0 end
end

-- A row has, for each arm, n, Σx, Σx², then for each metric Σy, Σy², the count
-- of non-zero y, and Σxy. Four more fields end a stage's row, two a segment's.
local ARM = 3 + 4 * metrics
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

-- addUnits counts units in or, with negative sums, out. Their outcomes are 0.
local function addUnits(place, n, x, xx)
  local stage, total, at = rowsAt(place)
  add(stage, total, at + 1, n)
  add(stage, total, at + 2, x)
  add(stage, total, at + 3, xx)
  return stage
end

local function outcome(m, total)
  local least, greatest = spec[4 * m - 2], spec[4 * m - 1]
  return total < least and least or total > greatest and greatest or total
end

-- The health hash has a row for each metric, arm and bound: the units that the
-- bound holds back, Σc and Σc², where c is how far a unit's sum is beyond it.
-- Relative to the metric's range, a lesser c is roundoff, and a greater one
-- would wipe out the others' share of these sums.
local LEAST_CUT, GREATEST_CUT = 1e-9, 1e6
local clamped = {}

-- addClamped counts a unit in or, with n = -1, out. y is its total, clamped.
local function addClamped(place, m, total, y, n)
  local cut, range = math.abs(total - y), spec[4 * m - 1] - spec[4 * m - 2]
  if cut > 0 and cut <= LEAST_CUT * range then return end
  cut = math.min(cut, GREATEST_CUT * range)
  local field = format('%s:%d:%d', total < y and 'floored' or 'capped', m - 1, place % 2)
  local r = clamped[field] or split(call('HGET', prefix .. 'health', field) or '0 0 0')
  clamped[field], r[1], r[2], r[3] = r, r[1] + n, r[2] + n * cut, r[3] + n * cut * cut
end

-- moveTotal follows a unit's total for metric m from one value to another.
local function moveTotal(place, x, m, from, to)
  if from == to then return end
  local old, new = outcome(m, from), outcome(m, to)
  -- A count is not kept beyond its cap, so it is capped once it is there.
  local cap = spec[4 * m - 3] == 'count' and spec[4 * m - 1]
  if from ~= old or old == cap then addClamped(place, m, from, old, -1) end
  if to ~= new or new == cap then addClamped(place, m, to, new, 1) end
  if old == new then return end
  local stage, total, at = rowsAt(place)
  at = at + 4 * m
  add(stage, total, at, new - old)
  add(stage, total, at + 1, new * new - old * old)
  add(stage, total, at + 2, (new ~= 0 and 1 or 0) - (old ~= 0 and 1 or 0))
  add(stage, total, at + 3, x * (new - old))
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
  for field, r in pairs(clamped) do call('HSET', prefix .. 'health', field, join(r)) end
  local totals = {}
  for id, r in pairs(segments) do
    local field, value = text(id), join(r)
    totals[#totals + 1], totals[#totals + 2] = field, value
    if changed[r] then call('HSET', prefix .. 'segments', field, value) end
  end
  return totals, pages
end
