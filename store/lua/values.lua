-- Gives the codes of the values that a percentile keeps. internal/terms/values.go describes them.
local floor, ceil, log10 = math.floor, math.ceil, math.log10
local LEAST, GREATEST, CODES, BANDS = rules.leastValue, rules.greatestValue, rules.codesADecade, rules.bandsADecade

-- codeOf clamps and rounds a value. If it had to clamp it, it also returns "too_low" or "too_high".
local function codeOf(value)
  if value < LEAST then return 0, value ~= 0 and 'too_low' end
  if value > GREATEST then return rules.greatestCode, 'too_high' end
  local decade = floor(log10(value))
  local digits = decade > 2 and value / 10^(decade - 2) or value * 10^(2 - decade)
  return (decade - rules.zeroDecade) * CODES + floor(digits + 0.5) - 100
end

-- bandOf returns the first code of a code's band.
local function bandOf(code)
  local within = code % CODES
  return code - within + ceil(100 * 10^(floor(BANDS * log10(1 + within / 100)) / BANDS)) - 100
end

return {codeOf = codeOf, bandOf = bandOf}
