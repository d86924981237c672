-- Events. Takes names from units.lua, batch.lua, settings.lua, slots.lua, hold.lua, outcomes.lua, leftout.lua and ids.lua.
local DAY, HOUR = 86400000, 3600000

-- countLate records an event that came this many windows after its enrolment,
-- in the groups of experiment.MetricEvents. It is lost if the unit had no other.
local function countLate(m, place, key, at, windows, lost)
  local _, exponent = math.frexp(windows)
  count(format('late:%d:%d', m - 1, math.min(exponent - 1, 11)))
  if not lost then return end
  count(format('lost:%d:%d:%d', m - 1, place % 2, byte(key, 12) % 8))
  count(format('lost_hour:%d:%d', m - 1, floor(at / HOUR) % 24))
end

-- apply adds an event to its unit's record and sums. It returns the record, and whether the event counted.
local function apply(bucket, key, record, at, bits, value)
  local place, enrolled = header(record)
  local totals, age, counted, late = values(record, SLOTS), at - startedAt - enrolled, false, false
  for m = 1, SLOTS - K do
    if floor(bits / 2^(m - 1)) % 2 == 1 then
      local slot = slots[K + m]
      if slot.window > 0 and age > slot.window then
        late = true
        countLate(m, place, key, at, age / slot.window, totals[K + m] == 0 and (slot.kind ~= 'sum' or value ~= 0))
      elseif slot.after > 0 and age <= slot.after then
        count(format('early:%d', m - 1))
      else
        counted = true
        addOutcome(place, enrolled, totals, K + m, value)
      end
    end
  end
  local updated = withValues(record, totals)
  if updated ~= record then call('HSET', bucket, key, updated) end
  if counted then countEvent() end
  if late then count('after_window'); count('itemised:after_window') end
  return updated, counted
end

-- claimEvents applies the events that overtook a unit's enrolment.
local function claimEvents(bucket, key, record, enrolledAt)
  claim(key, enrolledAt, function(why, at, bits, value)
    if why == 'before_enrolment' then leaveOut(key, (header(record)), bits, -1) end
    record = apply(bucket, key, record, at, bits, value)
  end)
end

local trimmed
local function repeated(key, id)
  if run.id_buckets and call('HGET', placeOfID(prefix, run.id_buckets + 0, key, id)) then return true end
  local name = prefix .. 'seen'
  if not trimmed then
    -- At most this many at once, so that a day's ids never expire in one call.
    local expired = math.min(call('ZCOUNT', name, '-inf', text(now - DAY)), 1024)
    if expired > 0 then call('ZREMRANGEBYRANK', name, 0, expired - 1) end
    trimmed = true
  end
  local seen = call('ZSCORE', name, id)
  return seen and seen + 0 > now - DAY
end

-- precedes reports whether an event came before an enrolment. If Redis's clock has
-- stepped back since the enrolment, times from after the step are no proof of that.
local function precedes(at, enrolledAt)
  if at + CLOCK_SLACK >= enrolledAt or enrolledAt > now then return false end
  return enrolledAt > (run.stepped_from or 0) + 0 or at < run.stepped_to - MINUTE
end

-- deliver returns false for an event that has not counted, and never will.
local function deliver(key, at, bits, value)
  local bucket = bucketKey(key)
  local record = call('HGET', bucket, key)
  if not isEnrolled(record) then
    hold(key, 'unknown_unit', at, bits, value)
    return true
  end
  local place, enrolled = header(record)
  if precedes(at, startedAt + enrolled) then
    leaveOut(key, place, bits, 1)
    hold(key, 'before_enrolment', at, bits, value)
    return false
  end
  local _, counted = apply(bucket, key, record, at, bits, value)
  return counted
end

local function track(key, at, bits, value, id)
  if bits == 0 then return state ~= 'stopped' and noteRefused(key, value) end
  if state == 'stopped' then return count('after_stop') end
  if id and repeated(key, id) then return noteDuplicate(key, at, bits, value) end
  local counted = deliver(key, at, bits, value)
  if id then call('ZADD', prefix .. 'seen', text(now) .. (counted and '' or '.5'), id) end
end
