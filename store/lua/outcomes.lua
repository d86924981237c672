-- Gives what an event within a metric's window does to its unit, and to the run's counters.
local run, slots, sums = require('run'), require('slots'), require('sums')
local format, count, now, grown, setTotal = string.format, run.count, run.now, slots.grown, sums.setTotal
local PLACES = require('rows').PLACES

-- countLag records how long a unit's first outcome took to reach Redis, in the buckets of neyman.LagBucket.
-- All treatments count as one.
local function countLag(unit)
  local bucket = math.floor(4 * math.log(math.max(0, now - unit.enrolledAt) + 1) / math.log(2))
  count(format('lag:%d:%d', math.min(unit.place % PLACES, 1), math.min(bucket, rules.lagBuckets - 1)))
end

-- Every event adds to these, so they gather here. The first two are by PLACES × metric + arm + 1.
local counted, beyondMax, itemised = {}, {}, {}

run.beforeSave(function()
  for name, counts in pairs({counted = counted, beyond_max = beyondMax}) do
    for i, n in pairs(counts) do count(format('%s:%d:%d', name, math.floor((i - 1) / PLACES), (i - 1) % PLACES), n) end
  end
  for name, n in pairs(itemised) do
    count(name, n)
    count('itemised:' .. name, n)
  end
end)

-- An event from just before a window closed takes a moment to arrive. It is counted
-- as arriving after the close only if it comes more than this many milliseconds later.
local DELIVERY = 60000

-- covers is false for a metric that joined the run after a unit had enrolled.
local function covers(unit, slot) return not slot.fromStage or unit.place >= PLACES * slot.fromStage end

local function add(unit, slot, value)
  local old, i = unit.totals[slot.index], PLACES * slot.metric + unit.place % PLACES + 1
  local new = grown(slot, old, value)
  setTotal(unit, slot, new)
  counted[i] = (counted[i] or 0) + 1
  if new == old and slot.capped then beyondMax[i] = (beyondMax[i] or 0) + 1 end
  if slot.keepsValues and new ~= old then require('histograms').add(unit, slot, value) end
  if now - unit.enrolledAt > slot.closes + DELIVERY then count(format('after_close:%d', slot.metric)) end
  if slot.lagged and old == 0 and new ~= 0 then countLag(unit) end
end

-- countItemised adds to a counter and to its copy. A host that knows only format 1 adds to the counter alone,
-- and keeps no counts by metric. So the copy tells a report how much of the counter those counts cover.
local function countItemised(name) itemised[name] = (itemised[name] or 0) + 1 end

return {covers = covers, add = add, countItemised = countItemised}
