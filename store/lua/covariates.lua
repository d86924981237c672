-- Gives what an enrolment does with the totals that come with it, or that its unit already had.
local slots, units, sums = require('slots'), require('units'), require('sums')

-- add puts the totals of a new unit's record into the sums.
local function add(place, record)
  local unit = {place = place, totals = units.noTotals()}
  for s, total in ipairs(units.totalsOf(record)) do sums.setTotal(unit, slots.all[s], total) end
end

-- inherit returns a new record with the totals of the one that it replaces. If that one was enrolled,
-- it is taken out of the sums, and its attributes give way to those of the new enrolment.
local function inherit(record, earlier, earlierPlace)
  local totals, had = units.totalsOf(record), units.totalsOf(earlier)
  for s, slot in ipairs(slots.all) do
    if not (earlierPlace and slot.attribute) then totals[s] = totals[s] + had[s] end
  end
  if earlierPlace then sums.remove({place = earlierPlace, totals = had}) end
  return units.withTotals(record, totals)
end

return {add = add, inherit = inherit}
