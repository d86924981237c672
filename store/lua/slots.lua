-- A unit's totals are in slots: first its covariates, of which there is at least
-- one, and then its metrics. Takes names from lib.lua.
--
-- ARGV[4] has the number of covariates and the slot whose lags are counted. Then for
-- each slot it has the kind, the least and greatest value, and when after enrolment
-- events begin and cease to count. In place of its bounds a ratio has the slots of its
-- parts. A covariate that comes with the enrolment has the kind "attribute".
local spec = split(ARGV[4])
local K, LAGGED, SLOTS = spec[1] + 0, spec[2] + 0, (#spec - 2) / 5
local slots, ratios = {}, {}
for s = 1, SLOTS do
  local i = 5 * s - 2
  slots[s] = {kind = spec[i], least = spec[i + 1] + 0, greatest = spec[i + 2] + 0, after = spec[i + 3] + 0, window = spec[i + 4] + 0}
  if spec[i] == 'ratio' then ratios[#ratios + 1] = s end
end

local function clamp(s, total)
  local slot = slots[s]
  return total < slot.least and slot.least or total > slot.greatest and slot.greatest or total
end

-- Keeps a total finite however many large values are added to it.
local HUGE = 1e300

-- grown returns a total after one more event.
local function grown(s, total, value)
  if slots[s].kind ~= 'sum' then return clamp(s, total + 1) end
  return math.max(-HUGE, math.min(total + value, HUGE))
end

-- After its header a record has its totals, unclamped, as text with commas between.
-- A zero is left empty, and trailing commas are left off.
local function values(record, size)
  local list, n = {}, 0
  for field in string.gmatch(sub(record, 9) .. ',', '([^,]*),') do
    n = n + 1
    list[n] = field == '' and 0 or field + 0
  end
  for i = n + 1, size do list[i] = 0 end
  return list
end

local function withValues(record, list)
  local last, fields = #list, {}
  while last > 0 and list[last] == 0 do last = last - 1 end
  for i = 1, last do fields[i] = list[i] == 0 and '' or text(list[i]) end
  return sub(record, 1, 8) .. table.concat(fields, ',')
end
