-- Gives the counts of events that an enrolled unit had but that did not count, from
-- which a report can tell whether one arm has lost more than the other.
local run, rows, slots = require('run'), require('rows'), require('slots')
local covers = require('outcomes').covers
local floor, format, count, PLACES = math.floor, string.format, run.count, rows.PLACES

local function groupOf(unit, groups) return string.byte(unit.key, 12) % groups end

-- tiltsOf returns, by treatment, how an event of a unit in some arm of a stage tilts its comparison with control. That is up
-- for the treatment's unit and down for a control, in thousandths, by one over the chance of the arm. So each
-- tilt stays near 0 unless one arm loses more than the other.
local function tiltsOf(stage, arm)
  local chance, tilts = require('arms').chance, {}
  local weight = floor(1000 / chance(stage, arm))
  for treatment = 1, rows.ARMS - 1 do
    tilts[treatment] = treatment == arm and weight or arm == 0 and chance(stage, treatment) > 0 and -weight or 0
  end
  return tilts
end

-- leaveOut adds n to a unit's events that were refused, or were dated before its enrolment, and to its group's tilts.
local function leaveOut(unit, bits, n)
  local arm, group = unit.place % PLACES, groupOf(unit, rules.tiltGroups)
  local tilts = tiltsOf(rows.stage(floor(unit.place / PLACES)), arm)
  for _, slot in ipairs(slots.fedBy(bits)) do
    if not covers(unit, slot) then break end -- nor do the later ones
    count(format('left_out:%d:%d', slot.metric, arm), n)
    for treatment, tilt in ipairs(tilts) do
      if tilt ~= 0 then count(format('tilt:%d:%d', slot.metric, (treatment - 1) * rules.tiltGroups + group), n * tilt) end
    end
  end
end

-- late records an event that came after a metric's window, by how many windows had
-- passed since the enrolment. It is also lost, if the unit had no other outcome.
local function late(unit, slot, at, value)
  local _, exponent = math.frexp((at - unit.enrolledAt) / slot.closes)
  count(format('late:%d:%d', slot.metric, math.min(exponent, rules.lateGroups) - 1))
  if unit.totals[slot.index] ~= 0 or slot.addsValues and value == 0 then return end
  count(format('lost:%d:%d:%d', slot.metric, unit.place % PLACES, groupOf(unit, rules.lostGroups)))
  count(format('lost_hour:%d:%d', slot.metric, floor(at / 3600000) % 24))
end

-- duplicate takes an event as left out of each metric in which it would have been its unit's
-- first. A true repeat cannot be the first, so this one shares its id with another unit's event.
local function duplicate(unit, at, bits, value)
  for i, slot in ipairs(slots.fedBy(bits)) do
    local first = unit.totals[slot.index] == 0 and (not slot.addsValues or slots.valueFor(i, value) > 0)
    if first and not slots.misses(slot, at - unit.enrolledAt) then leaveOut(unit, 2^slot.metric, 1) end
  end
end

return {leaveOut = leaveOut, late = late, duplicate = duplicate}
