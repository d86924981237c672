-- Gives the amounts that are to be added to a place's sums, by the position of their term.
--
-- An event changes only a few of a row's many numbers, and turning those from text and back is most of
-- its cost. So amounts gather until the script ends, and then patterns skip the sums that do not change.
local lib, run, rows = require('lib'), require('run'), require('rows')
local match, rep, sub, format, concat, formatOf = string.match, string.rep, string.sub, string.format, table.concat, lib.formatOf
local WIDTH = rows.WIDTH
-- Lua allows a pattern 32 captures, so sums are rewritten in spans of at most so many.
local LONGEST_SPAN = 30

local ZEROS, AS_TEXT, spanPatterns, byPlace = {}, {}, {}, {}
for i = 1, WIDTH do ZEROS[i], AS_TEXT[i] = 0, '%s' end

local function at(place)
  if not byPlace[place] then
    -- Read the rows now, so that a damaged one stops the script here, and not after all its other writes.
    rows.toChange(place)
    byPlace[place] = {unpack(ZEROS)}
  end
  return byPlace[place]
end

-- nextSpan returns the first and last of the next amounts that are not 0, or nothing if there are no more.
local function nextSpan(amounts, after)
  for first = after + 1, WIDTH do
    if amounts[first] ~= 0 then
      for last = math.min(first + LONGEST_SPAN - 1, WIDTH), first, -1 do
        if amounts[last] ~= 0 then return first, last end
      end
    end
  end
end

-- addToSpan rewrites the sums of the terms from first to last. In the text, they come so many skipped sums
-- after the position from. It returns where they began and ended there, and their new text.
-- Each amount is also added to total, which gathers those of a segment.
local function addToSpan(sums, from, skipped, amounts, total, first, last)
  local n = last - first + 1
  local id = skipped * LONGEST_SPAN + n
  if not spanPatterns[id] then
    spanPatterns[id] = '^ ?' .. (skipped > 0 and lib.words(skipped) .. ' ' or '') .. '()' .. rep('([^ ]+) ', n - 1) .. '([^ ]+)()'
  end
  local values, formats, v = {match(sums, spanPatterns[id], from)}, {unpack(AS_TEXT, 1, n + 1)}, 1
  for i = first, last do
    local amount = amounts[i]
    v = v + 1
    if amount ~= 0 then
      local sum = values[v] + amount
      values[v], formats[v], total[i] = sum, formatOf(sum), total[i] + amount
    end
  end
  return values[1], values[n + 2], format(concat(formats, ' ', 2), unpack(values, 2, n + 1))
end

-- plus returns the text of an arm's sums with amounts added, and adds those to total too. The text begins with the second term.
local function plus(sums, amounts, total)
  local out, copied, done = '', 1, 1
  while true do
    local first, last = nextSpan(amounts, done)
    if not first then return out .. sub(sums, copied) end
    local from, to, span = addToSpan(sums, copied, first - 1 - done, amounts, total, first, last)
    out = out .. sub(sums, copied, from - 1) .. span
    copied, done = to, last
  end
end

run.beforeSave(function()
  local bySegment = {}
  for place, amounts in pairs(byPlace) do
    local row, total, i = rows.toChange(place)
    -- A ratio that joined the run may be of metrics that cover this stage, though it does not itself.
    local joining = rows.joiningAfter(math.floor(place / rows.PLACES))
    for term = joining and joining.width + 1 or WIDTH + 1, WIDTH do amounts[term] = 0 end
    bySegment[total] = bySegment[total] or {}
    bySegment[total][i] = bySegment[total][i] or {unpack(ZEROS)}
    row[i + 1] = plus(row[i + 1], amounts, bySegment[total][i])
  end
  for total, byArm in pairs(bySegment) do
    for i, amounts in pairs(byArm) do total[i + 1] = plus(total[i + 1], amounts, {unpack(ZEROS)}) end
  end
end)

return {at = at}
