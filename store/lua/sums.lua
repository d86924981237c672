-- Gives the one way to change a unit's totals, which keeps the rows of sums in step.
-- It knows no sum by name: each slot lists the terms that it is a factor of.
local rows, slots, amountsAt = require('rows'), require('slots'), require('amounts').at
local all, clamp = slots.all, slots.clamp

-- crossBounds is for a total that is, or was, at or beyond a bound. It returns both totals, clamped.
local function crossBounds(place, slot, from, to)
  local old, new = clamp(slot, from), clamp(slot, to)
  if slot.metric >= 0 then
    -- A count is not kept beyond its cap, so it is capped once it is there.
    local cap = slot.capped and slot.greatest
    if from ~= old or old == cap then require('clamped').add(place, slot, from, old, -1) end
    if to ~= new or new == cap then require('clamped').add(place, slot, to, new, 1) end
  end
  return old, new
end

-- setTotal changes one of a unit's totals. It needs only the unit's place and totals.
local function setTotal(unit, slot, to)
  local place, totals, least, greatest = unit.place, unit.totals, slot.least, slot.greatest
  local from = totals[slot.index]
  totals[slot.index] = to
  if from == to or not place then return end
  local old, new = from, to
  if from < least or to < least or from >= greatest or to >= greatest then old, new = crossBounds(place, slot, from, to) end
  if old == new then return end
  -- This is how each power of the slot changes, as type Power in internal/terms numbers them.
  local change = {new - old, new * new - old * old, new^3 - old^3, new^4 - old^4, (new ~= 0 and 1 or 0) - (old ~= 0 and 1 or 0)}
  local amounts, partners = amountsAt(place), slot.partners
  for p = 1, #partners do
    local terms = partners[p]
    local other = terms[1]
    if totals[other] ~= 0 then
      local y = other == 0 and 1 or clamp(all[other], totals[other])
      for t = 2, #terms, 3 do
        local i = terms[t]
        amounts[i] = amounts[i] + change[terms[t + 1]] * y^terms[t + 2]
      end
    end
  end
end

-- remove takes a unit out of every sum and histogram, and leaves its totals at 0.
local function remove(unit)
  if unit.values then require('histograms').weighAll(unit, -1) end
  for s = #all, 1, -1 do setTotal(unit, all[s], 0) end
  rows.addUnits(unit.place, -1)
end

return {setTotal = setTotal, remove = remove}
