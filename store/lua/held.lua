-- Gives the keys of held events.
--
-- They are kept in parts, so that the oldest can be dropped whole. A minute's first part
-- is held:MINUTE, where a host that knows only format 1 also looks, and any more are held:MINUTE.N.
-- The run's field "held" lists them, oldest first, each with its size and when it began.
local text = require('lib').text

-- A part expires so many milliseconds after its last event.
local LIFE = 120000

local function keyOf(prefix, minute, n) return prefix .. 'held:' .. text(minute) .. (n > 0 and '.' .. text(n) or '') end

local function parse(prefix, listed)
  local parts = {}
  for minute, n, size, began in string.gmatch(listed or '', '(%d+)%.(%d+)=(%d+)@(%d+)') do
    parts[#parts + 1] = {key = keyOf(prefix, minute, n + 0), minute = minute + 0, n = n + 0, size = size + 0, began = began + 0}
  end
  return parts
end

local function list(parts)
  local listed = {}
  for i, part in ipairs(parts) do listed[i] = string.format('%d.%d=%d@%s', part.minute, part.n, part.size, text(part.began)) end
  return table.concat(listed, ' ')
end

-- everyKey returns the first parts of the last few minutes, listed or not, and all parts that are listed.
local function everyKey(prefix, parts, now, minutes)
  local keys, minute = {}, math.floor(now / 60000)
  for m = minute - minutes, minute do keys[#keys + 1] = keyOf(prefix, m, 0) end
  for _, part in ipairs(parts) do
    if part.n > 0 or part.minute > minute or part.minute < minute - minutes then keys[#keys + 1] = part.key end
  end
  return keys
end

return {LIFE = LIFE, keyOf = keyOf, parse = parse, list = list, everyKey = everyKey}
