-- Events that an enrolled unit has lost, by arm. Takes names from units.lua, batch.lua, rows.lua and slots.lua.

-- leaveOut adds n to the events of a unit that were refused, or were dated before its enrolment.
-- Its group's tilt rises for a treated unit and falls for a control, in thousandths, by one over
-- the chance of its arm. So each tilt stays near 0 unless one arm loses more than the other.
local function leaveOut(key, place, bits, n)
  local arm, p = place % 2, stageRow(floor(place / 2))[ALLOCATION] + 0
  local weight = arm == 1 and floor(1000 / p) or -floor(1000 / (1 - p))
  for m = 1, SLOTS - K do
    if floor(bits / 2^(m - 1)) % 2 == 1 then
      count(format('left_out:%d:%d', m - 1, arm), n)
      count(format('tilt:%d:%d', m - 1, byte(key, 12) % 32), n * weight)
    end
  end
end

-- noteRefused is for an event that its host has refused.
local function noteRefused(key, bits)
  local record = call('HGET', bucketKey(key), key)
  if isEnrolled(record) then leaveOut(key, (header(record)), bits, 1) end
end

-- noteDuplicate takes an event as left out of each metric in which it would have been its
-- unit's first. A true repeat is not, so this one shares its id with another unit's.
local function noteDuplicate(key, at, bits, value)
  count('duplicate')
  local record = call('HGET', bucketKey(key), key)
  if not isEnrolled(record) then return end
  local place, enrolled = header(record)
  local totals, age = values(record, SLOTS), at - startedAt - enrolled
  for m = 1, SLOTS - K do
    local slot = slots[K + m]
    local inWindow = (slot.window == 0 or age <= slot.window) and (slot.after == 0 or age > slot.after)
    if floor(bits / 2^(m - 1)) % 2 == 1 and inWindow and totals[K + m] == 0 and (slot.kind ~= 'sum' or value > 0) then
      leaveOut(key, place, 2^(m - 1), 1)
    end
  end
end
