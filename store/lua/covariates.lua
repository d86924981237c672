-- Gives what an enrolment does with the totals that come with it, or that its unit already had.
local slots, units, sums = require('slots'), require('units'), require('sums')

-- add puts the totals of a new unit's record into the sums, and its values into the histograms.
local function add(key, place, record)
  local totals, values = units.totalsOf(record)
  local unit = {key = key, place = place, totals = units.noTotals(), values = values}
  for s, total in ipairs(totals) do sums.setTotal(unit, slots.all[s], total) end
  if values then require('histograms').weighAll(unit, 1) end
end

-- inherit returns a new record with the totals of the one that it replaces. If that one was enrolled,
-- it is taken out of the sums, and its attributes give way to those of the new enrolment.
local function inherit(key, record, earlier, earlierPlace)
  local totals = units.totalsOf(record)
  local had, values = units.totalsOf(earlier)
  for s, slot in ipairs(slots.all) do
    if not (earlierPlace and slot.attribute) then totals[s] = totals[s] + had[s] end
  end
  if earlierPlace then sums.remove({key = key, place = earlierPlace, totals = had, values = values}) end
  return units.withTotals(record, totals, values)
end

return {add = add, inherit = inherit}
