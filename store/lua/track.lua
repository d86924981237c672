-- Gives the counting of events. An event has its time, the bits of the metrics that it feeds, and its value.
local run, clock, slots, units = require('run'), require('clock'), require('slots'), require('units')
local outcomes, leftout = require('outcomes'), require('leftout')

-- apply adds an event to an enrolled unit, and reports whether it was within any window.
local function apply(unit, at, bits, value)
  local fed, counted, late = slots.fedBy(bits), false, false
  for i = 1, #fed do
    local slot = fed[i]
    if not outcomes.covers(unit, slot) then break end -- nor do the later ones
    local miss = slots.misses(slot, at - unit.enrolledAt)
    if not miss then
      counted = true
      outcomes.add(unit, slot, slots.valueFor(i, value))
    elseif miss == 'late' then
      late = true
      leftout.late(unit, slot, at, slots.valueFor(i, value))
    else
      run.count(string.format('early:%d', slot.metric))
    end
  end
  if late then outcomes.countItemised('after_window') end
  if not counted then return false end
  outcomes.countItemised('events')
  units.save(unit)
  return true
end

-- claim applies the events that reached Redis before a unit's enrolment did.
local function claim(key, enrolledAt)
  require('hold').claim(key, enrolledAt, function(why, at, bits, value)
    local unit = units.find(key)
    if why == 'before_enrolment' then leftout.leaveOut(unit, bits, -1) end
    apply(unit, at, bits, value)
  end)
end

-- deliver returns false for an event that has not counted, and never will.
local function deliver(unit, at, bits, value)
  if not unit.place then
    require('hold').hold(unit.key, 'unknown_unit', at, bits, value)
    return true
  elseif clock.precedes(at, unit.enrolledAt) then
    leftout.leaveOut(unit, bits, 1)
    require('hold').hold(unit.key, 'before_enrolment', at, bits, value)
    return false
  end
  return apply(unit, at, bits, value)
end

-- track also takes the note of an event that its host has refused. That arrives with bits 0, and with the event's bits in value.
local function track(key, at, bits, value, id)
  if run.state == 'stopped' then return bits ~= 0 and run.count('after_stop') end
  local unit = units.find(key)
  if bits == 0 then
    if unit.place then leftout.leaveOut(unit, value, 1) end
  elseif id and require('repeats').isRepeat(key, id) then
    run.count('duplicate')
    if unit.place then leftout.duplicate(unit, at, bits, value) end
  else
    local mayCount = deliver(unit, at, bits, value)
    if id then require('repeats').remember(id, mayCount) end
  end
end

return {track = track, claim = claim}
