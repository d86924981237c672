-- Gives the one way to change a unit's totals, which keeps the rows of sums in step.
-- It knows no sum by name: each slot lists the terms that it is a factor of.
local rows, slots, clamped = require('rows'), require('slots'), require('clamped')
local all, clamp = slots.all, slots.clamp

-- setTotal changes one of a unit's totals. It needs only the unit's place and totals.
local function setTotal(unit, slot, to)
  local place, totals = unit.place, unit.totals
  local from = totals[slot.index]
  totals[slot.index] = to
  if from == to or not place then return end
  local old, new = clamp(slot, from), clamp(slot, to)
  if slot.metric >= 0 then
    -- A count is not kept beyond its cap, so it is capped once it is there.
    local cap = slot.capped and slot.greatest
    if from ~= old or old == cap then clamped.add(place, slot, from, old, -1) end
    if to ~= new or new == cap then clamped.add(place, slot, to, new, 1) end
  end
  if old == new then return end
  -- This is how each factor of the slot changes, in the order of type Power in internal/terms.
  local change = {new - old, new * new - old * old, new^3 - old^3, new^4 - old^4, (new ~= 0 and 1 or 0) - (old ~= 0 and 1 or 0)}
  local inStage, inSegment = rows.amountsAt(place)
  local terms = slot.terms
  for t = 1, #terms, 4 do
    local other = terms[t + 2]
    if totals[other] ~= 0 then
      local i, amount = terms[t], change[terms[t + 1]]
      if other > 0 then amount = amount * clamp(all[other], totals[other])^terms[t + 3] end
      inStage[i], inSegment[i] = inStage[i] + amount, inSegment[i] + amount
    end
  end
end

-- remove takes a unit out of every sum, and leaves its totals at 0.
local function remove(unit)
  for s = #all, 1, -1 do setTotal(unit, all[s], 0) end
  rows.addUnits(unit.place, -1)
end

return {setTotal = setTotal, remove = remove}
