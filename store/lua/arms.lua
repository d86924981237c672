-- Gives the rules by which treated units are shared among several treatments, which are arms 1 and up.
-- A set of treatments is a number, in which bit i stands for arm i.
local rows = require('rows')
local floor, TREATMENTS = math.floor, rows.ARMS - 1

local function has(set, arm) return floor(set / 2^arm) % 2 == 1 end

-- pick returns the treatment of a treated unit. This is Key.Pick in package experiment.
local function pick(key, closed)
  local a, b, c, d, e, f = string.byte(key, 5, 10)
  local order, left = ((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f, {1, 2, 3, 4, 5, 6, 7}
  for n = TREATMENTS, 2, -1 do
    local i = order % n
    local arm = table.remove(left, i + 1)
    if not has(closed, arm) then return arm end
    order = (order - i) / n
  end
  return left[1]
end

-- chance returns the chance that a unit of a stage is in an arm. This is Chance in package experiment.
local function chance(stage, arm)
  local allocation, closed, open = stage[rows.ALLOCATION] + 0, rows.closedIn(stage), 0
  if arm == 0 then return 1 - allocation end
  if has(closed, arm) then return 0 end
  for treatment = 1, TREATMENTS do
    if not has(closed, treatment) then open = open + 1 end
  end
  return allocation / open
end

return {pick = pick, chance = chance}
