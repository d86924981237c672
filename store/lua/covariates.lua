-- The totals that a unit has when it enrols. Takes names from slots.lua and sums.lua.

-- merge adds to a new record the totals of the one that it replaces.
local function merge(record, earlier)
  local totals = values(record, SLOTS)
  for s, total in ipairs(values(earlier, 0)) do totals[s] = totals[s] + total end
  return withValues(record, totals)
end

local function addTotals(place, record)
  local totals = values('', SLOTS)
  for s, total in ipairs(values(record, 0)) do setTotal(place, totals, s, total) end
end

-- withdraw undoes an enrolment, and returns its record without what the enrolment gave it.
local function withdraw(record)
  removeUnit(record)
  local totals = values(record, K)
  for s = 1, K do
    if slots[s].kind == 'attribute' then totals[s] = 0 end
  end
  return withValues(record, totals)
end
