-- Gives the counts of events that an enrolled unit had but that did not count, from
-- which a report can tell whether one arm has lost more than the other.
local run, rows, slots = require('run'), require('rows'), require('slots')
local floor, format, count = math.floor, string.format, run.count

local function groupOf(unit, groups) return string.byte(unit.key, 12) % groups end

-- leaveOut adds n to a unit's events that were refused, or were dated before its enrolment. Its
-- group's tilt rises for a treated unit and falls for a control, in thousandths, by one over the
-- chance of its arm. So each tilt stays near 0 unless one arm loses more than the other.
local function leaveOut(unit, bits, n)
  local arm, p = unit.place % 2, rows.stage(floor(unit.place / 2))[rows.ALLOCATION] + 0
  local weight = arm == 1 and floor(1000 / p) or -floor(1000 / (1 - p))
  for _, slot in ipairs(slots.fedBy(bits)) do
    count(format('left_out:%d:%d', slot.metric, arm), n)
    count(format('tilt:%d:%d', slot.metric, groupOf(unit, rules.tiltGroups)), n * weight)
  end
end

-- late records an event that came after a metric's window, by how many windows had
-- passed since the enrolment. It is also lost, if the unit had no other outcome.
local function late(unit, slot, at, value)
  local _, exponent = math.frexp((at - unit.enrolledAt) / slot.closes)
  count(format('late:%d:%d', slot.metric, math.min(exponent, rules.lateGroups) - 1))
  if unit.totals[slot.index] ~= 0 or slot.addsValues and value == 0 then return end
  count(format('lost:%d:%d:%d', slot.metric, unit.place % 2, groupOf(unit, rules.lostGroups)))
  count(format('lost_hour:%d:%d', slot.metric, floor(at / 3600000) % 24))
end

-- duplicate takes an event as left out of each metric in which it would have been its unit's
-- first. A true repeat cannot be the first, so this one shares its id with another unit's event.
local function duplicate(unit, at, bits, value)
  for _, slot in ipairs(slots.fedBy(bits)) do
    local first = unit.totals[slot.index] == 0 and (not slot.addsValues or value > 0)
    if first and not slots.misses(slot, at - unit.enrolledAt) then leaveOut(unit, 2^slot.metric, 1) end
  end
end

return {leaveOut = leaveOut, late = late, duplicate = duplicate}
