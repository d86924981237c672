-- How a unit's totals add to the rows of sums. Takes names from slots.lua and rows.lua.
--
-- An arm has n, each Σx, and each Σx·x. Then for each metric it has Σy, Σy², the count of
-- non-zero y, and each Σx·y. A ratio has instead the sums of these powers of its two parts.
local POWERS = ratios[1] and {{1, 1}, {3, 0}, {2, 1}, {1, 2}, {0, 3}, {4, 0}, {3, 1}, {2, 2}, {1, 3}, {0, 4}}
local sumAt = {[K + 1] = 2 + K + K * (K + 1) / 2}
for s = 1, K do sumAt[s] = 1 + s end
for s = K + 1, SLOTS - 1 do sumAt[s + 1] = sumAt[s] + (slots[s].kind == 'ratio' and #POWERS or 3 + K) end

-- productAt is for a covariate and any slot, in either order.
local function productAt(a, b)
  if a < b then return productAt(b, a) end
  return a <= K and 1 + K + a * (a - 1) / 2 + b or sumAt[a] + 2 + b
end

-- The health hash has a row for each metric, arm and bound: the units that the
-- bound holds back, Σc and Σc², where c is how far a unit's sum is beyond it.
-- Relative to the metric's range, a lesser c is roundoff, and a greater one
-- would wipe out the others' share of these sums.
local LEAST_CUT, GREATEST_CUT = 1e-9, 1e6
local clamped = {}

-- addClamped counts a unit in or, with n = -1, out. y is its total, clamped.
local function addClamped(place, s, total, y, n)
  local cut, range = math.abs(total - y), slots[s].greatest - slots[s].least
  if cut > 0 and cut <= LEAST_CUT * range then return end
  cut = math.min(cut, GREATEST_CUT * range)
  local field = format('%s:%d:%d', total < y and 'floored' or 'capped', s - K - 1, place % 2)
  local r = clamped[field] or split(call('HGET', prefix .. 'health', field) or '0 0 0')
  clamped[field], r[1], r[2], r[3] = r, r[1] + n, r[2] + n * cut, r[3] + n * cut * cut
end

-- setTotal changes one of a unit's totals, and every sum that it is in.
local function setTotal(place, totals, s, to)
  local from, isMetric = totals[s], s > K
  if from == to then return end
  local old, new = clamp(s, from), clamp(s, to)
  totals[s] = to
  if isMetric then
    -- A count is not kept beyond its cap, so it is capped once it is there.
    local cap = slots[s].kind == 'count' and slots[s].greatest
    if from ~= old or old == cap then addClamped(place, s, from, old, -1) end
    if to ~= new or new == cap then addClamped(place, s, to, new, 1) end
  end
  if old == new then return end
  local stage, total, at = rowsAt(place)
  local change, sum = new - old, at + sumAt[s]
  add(stage, total, sum, change)
  add(stage, total, isMetric and sum + 1 or at + productAt(s, s), new * new - old * old)
  for other = 1, isMetric and K or SLOTS do
    if other ~= s and totals[other] ~= 0 then add(stage, total, at + productAt(s, other), change * clamp(other, totals[other])) end
  end
  if not isMetric then return end
  add(stage, total, sum + 2, (new ~= 0 and 1 or 0) - (old ~= 0 and 1 or 0))
  for _, ratio in ipairs(ratios) do
    local a, b = slots[ratio].least, slots[ratio].greatest
    if s == a or s == b then
      local y, d = clamp(a, totals[a]), clamp(b, totals[b])
      local oldY, oldD = s == a and old or y, s == b and old or d
      for i, p in ipairs(POWERS) do add(stage, total, at + sumAt[ratio] + i - 1, y^p[1] * d^p[2] - oldY^p[1] * oldD^p[2]) end
    end
  end
end

local function saveClamped()
  for field, r in pairs(clamped) do call('HSET', prefix .. 'health', field, join(r)) end
end

-- removeUnit takes a unit out of every sum.
local function removeUnit(record)
  local place, totals = header(record), values(record, SLOTS)
  for s = SLOTS, 1, -1 do setTotal(place, totals, s, 0) end
  addUnits(place, -1)
end
