-- Gives what an event within a metric's window does to its unit, and to the run's counters.
local rules, run, slots, sums = require('rules'), require('run'), require('slots'), require('sums')
local format, count, now = string.format, run.count, run.now

-- countLag records how long a unit's first outcome took to reach Redis, in the buckets of neyman.LagBucket.
local function countLag(unit)
  local bucket = math.floor(4 * math.log(math.max(0, now - unit.enrolledAt) + 1) / math.log(2))
  count(format('lag:%d:%d', unit.place % 2, math.min(bucket, rules.lagBuckets - 1)))
end

-- countByArm adds to the counter NAME:METRIC:ARM. A batch makes each such name once.
local fieldsOf = {counted = {}, beyond_max = {}}
local function countByArm(name, slot, place)
  local fields, i = fieldsOf[name], 2 * slot.metric + place % 2 + 1
  fields[i] = fields[i] or format('%s:%d:%d', name, slot.metric, place % 2)
  count(fields[i])
end

-- An event from just before a window closed takes a moment to arrive. It is counted
-- as arriving after the close only if it comes more than this many milliseconds later.
local DELIVERY = 60000

local function add(unit, slot, value)
  local old = unit.totals[slot.index]
  local new = slots.grown(slot, old, value)
  sums.setTotal(unit, slot, new)
  countByArm('counted', slot, unit.place)
  if slot.capped and new == old then countByArm('beyond_max', slot, unit.place) end
  if now - unit.enrolledAt > slot.closes + DELIVERY then count(format('after_close:%d', slot.metric)) end
  if slot.lagged and old == 0 and new ~= 0 then countLag(unit) end
end

-- countItemised adds to a counter and to its copy. A host that knows only format 1 adds to the counter alone,
-- and keeps no counts by metric. So the copy tells a report how much of the counter those counts cover.
local function countItemised(name)
  count(name)
  count('itemised:' .. name)
end

return {add = add, countItemised = countItemised}
