-- Gives the count of units whose totals are beyond a metric's bounds.
--
-- The run's health has a row for each metric, arm and bound: the number of those
-- units, Σc and Σc², where c is how far a unit's total is beyond the bound.
local lib, run, rows = require('lib'), require('run'), require('rows')
local call, health, edited = redis.call, run.prefix .. 'health', {}

run.beforeSave(function()
  for field, row in pairs(edited) do call('HSET', health, field, lib.join(row)) end
end)

-- add counts a unit in or, with n = -1, out. y is its total, clamped.
local function add(place, slot, total, y, n)
  local cut, range = math.abs(total - y), slot.greatest - slot.least
  if cut > 0 and cut <= rules.leastCut * range then return end
  cut = math.min(cut, rules.greatestCut * range)
  local field = string.format('%s:%d:%d', total < y and 'floored' or 'capped', slot.metric, place % rows.PLACES)
  local row = edited[field] or lib.split(call('HGET', health, field) or '0 0 0')
  edited[field], row[1], row[2], row[3] = row, row[1] + n, row[2] + n * cut, row[3] + n * cut * cut
end

return {add = add}
