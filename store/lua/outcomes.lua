-- What an event within its window does to a unit. Takes names from slots.lua, sums.lua and batch.lua.

-- countLag records how long a unit's first outcome took to reach Redis, in the buckets of neyman.LagBucket.
local function countLag(place, enrolled)
  local lag = math.max(0, now - startedAt - enrolled)
  count(format('lag:%d:%d', place % 2, math.min(floor(4 * math.log(lag + 1) / math.log(2)), 159)))
end

-- countByArm adds to the count NAME:METRIC:ARM. A batch makes each such name once.
local fieldsOf = {counted = {}, beyond_max = {}}
local function countByArm(name, s, place)
  local fields, i = fieldsOf[name], 2 * s + place % 2
  fields[i] = fields[i] or format('%s:%d:%d', name, s - K - 1, place % 2)
  count(fields[i])
end

-- An event that a queue has held for less than this is not called late.
local PROMPT = 60000

local function addOutcome(place, enrolled, totals, s, value)
  local old = totals[s]
  local new = grown(s, old, value)
  setTotal(place, totals, s, new)
  countByArm('counted', s, place)
  if slots[s].kind == 'count' and new == old then countByArm('beyond_max', s, place) end
  local window = slots[s].window
  if window > 0 and now - startedAt - enrolled > window + PROMPT then count(format('after_close:%d', s - K - 1)) end
  if s == LAGGED and old == 0 and new ~= 0 then countLag(place, enrolled) end
end

-- The first release adds only to the first of this pair, which gives it away.
local function countEvent() count('events'); count('itemised:events') end
