-- Events. Takes names from units.lua, sums.lua, batch.lua and hold.lua.

-- Hosts learn Redis's clock to within a round trip, so an event may seem to
-- come this many milliseconds before the enrolment that it followed.
local CLOCK_SLACK = 50
-- Keeps a total finite however many large values are added to it.
local HUGE = 1e300
local DAY, HOUR = 86400000, 3600000

-- countLag records how long a unit's first outcome took to reach Redis, in the buckets of neyman.LagBucket.
local function countLag(place, enrolled)
  local lag = math.max(0, now - startedAt - enrolled)
  count(format('lag:%d:%d', place % 2, math.min(floor(4 * math.log(lag + 1) / math.log(2)), 159)))
end

-- countByArm adds to the count NAME:METRIC:ARM. A batch makes each such name once.
local fieldsOf = {counted = {}, beyond_max = {}}
local function countByArm(name, m, place)
  local fields, i = fieldsOf[name], 2 * m + place % 2
  fields[i] = fields[i] or format('%s:%d:%d', name, m - 1, place % 2)
  count(fields[i])
end

-- countLate records an event that came this many windows after its enrolment,
-- in the groups of experiment.MetricEvents. It is lost if the unit had no other.
local function countLate(m, place, key, at, windows, lost)
  local _, exponent = math.frexp(windows)
  count(format('late:%d:%d', m - 1, math.min(exponent - 1, 11)))
  if not lost then return end
  count(format('lost:%d:%d:%d', m - 1, place % 2, byte(key, 12) % 8))
  count(format('lost_hour:%d:%d', m - 1, floor(at / HOUR) % 24))
end

-- apply adds an event to its unit's record and sums.
local function apply(bucket, key, record, at, bits, value)
  local place, enrolled = header(record)
  local list, counted, late = values(record, metrics), false, false
  for m = 1, metrics do
    if floor(bits / 2^(m - 1)) % 2 == 1 then
      local kind, window, old = spec[4 * m - 3], spec[4 * m], list[m + 1]
      if window > 0 and at - startedAt - enrolled > window then
        late = true
        countLate(m, place, key, at, (at - startedAt - enrolled) / window, old == 0 and (kind ~= 'sum' or value ~= 0))
      else
        local new = kind == 'sum' and math.max(-HUGE, math.min(old + value, HUGE)) or outcome(m, old + 1)
        moveTotal(place, list[1], m, old, new)
        list[m + 1], counted = new, true
        countByArm('counted', m, place)
        if kind == 'count' and new == old then countByArm('beyond_max', m, place) end
        if m == 1 and old == 0 and new ~= 0 then countLag(place, enrolled) end
      end
    end
  end
  local updated = withValues(record, list)
  if updated ~= record then call('HSET', bucket, key, updated) end
  -- The first release adds only to the first of each pair, which gives it away.
  if counted then count('events'); count('itemised:events') end
  if late then count('after_window'); count('itemised:after_window') end
  return updated
end

-- claimEvents applies the events that overtook a unit's enrolment.
local function claimEvents(bucket, key, record, enrolledAt)
  claim(key, enrolledAt, function(at, bits, value) record = apply(bucket, key, record, at, bits, value) end)
end

local trimmed
local function repeated(id)
  local name = prefix .. 'seen'
  if not trimmed then
    -- At most this many at once, so that a day's ids never expire in one call.
    local expired = math.min(call('ZCOUNT', name, '-inf', text(now - DAY)), 1024)
    if expired > 0 then call('ZREMRANGEBYRANK', name, 0, expired - 1) end
    trimmed = true
  end
  local seen = call('ZSCORE', name, id)
  if seen and seen + 0 > now - DAY then return true end
  call('ZADD', name, text(now), id)
end

if now + CLOCK_SLACK < (run[WRITTEN_AT] or 0) + 0 then
  setRun(STEPPED_FROM, math.max(run[WRITTEN_AT] + 0, (run[STEPPED_FROM] or 0) + 0))
  setRun(STEPPED_TO, now)
end
setRun(WRITTEN_AT, now)

-- precedes reports whether an event came before an enrolment. If Redis's clock has
-- stepped back since the enrolment, times from after the step are no proof of that.
local function precedes(at, enrolledAt)
  if at + CLOCK_SLACK >= enrolledAt or enrolledAt > now then return false end
  return enrolledAt > (run[STEPPED_FROM] or 0) + 0 or at < run[STEPPED_TO] - MINUTE
end

local function track(key, at, bits, value, id)
  if state == 'stopped' then return count('after_stop') end
  if id and repeated(id) then return count('duplicate') end
  local bucket = bucketKey(key)
  local record = call('HGET', bucket, key)
  if not record then return hold(key, 'unknown_unit', at, bits, value) end
  local _, enrolled = header(record)
  if precedes(at, startedAt + enrolled) then return hold(key, 'before_enrolment', at, bits, value) end
  apply(bucket, key, record, at, bits, value)
end
