-- A unit's totals are in slots: first its covariates, of which there is at least
-- one, and then its metrics. Takes split from lib.lua.
--
-- ARGV[1] is the run's number, and ARGV[2] its salt. ARGV[3] has the number of
-- covariates and the slot whose lags are counted. Then for each slot it has the kind,
-- the least and greatest value, and when after enrolment events begin and cease to
-- count. In place of its bounds a ratio has the slots of its parts.
local prefix = base .. ARGV[1] .. ':'
local spec = split(ARGV[3])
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
