-- Gives the slots that hold a unit's totals: first its covariate columns, and then its metrics.
-- Takes ARGV[5], their JSON, which type Slot in internal/terms describes.
local all = cjson.decode(ARGV[5])

-- fedBy returns the slots of the metrics whose bits an event has set.
local fed = {}
local function fedBy(bits)
  if not fed[bits] then
    fed[bits] = {}
    for _, slot in ipairs(all) do
      if slot.metric >= 0 and math.floor(bits / 2^slot.metric) % 2 == 1 then table.insert(fed[bits], slot) end
    end
  end
  return fed[bits]
end

-- An event's value is a number. If its metrics take different values, it is text with one for each, and commas between.
local function parseValue(text) return string.find(text, ',', 1, true) and text or text == '' and 0 or text + 0 end

-- valueFor returns what the ith of an event's slots takes of its value.
local function valueFor(i, value)
  if type(value) == 'number' then return value end
  return parseValue(string.match(value, '^' .. string.rep('[^,]*,', i - 1) .. '([^,]*)'))
end

-- misses says whether an event that comes so long after the enrolment is "late" or "early" for a slot.
local function misses(slot, age) return age > slot.closes and 'late' or age < slot.opens and 'early' end

local function clamp(slot, total)
  return total < slot.least and slot.least or total > slot.greatest and slot.greatest or total
end

-- Keeps a total finite however many large values are added to it.
local HUGE = 1e300

-- grown returns a total after one more event.
local function grown(slot, total, value)
  if not slot.addsValues then return total + 1 < slot.greatest and total + 1 or slot.greatest end
  local sum = total + value
  return sum < -HUGE and -HUGE or sum > HUGE and HUGE or sum
end

return {all = all, fedBy = fedBy, parseValue = parseValue, valueFor = valueFor, misses = misses, clamp = clamp, grown = grown}
