-- The keys of held events. Takes text and floor from lib.lua.
--
-- They are kept in parts, so that the oldest can be dropped whole. A minute's first
-- part is held:MINUTE, where the first release also looks, and any more are
-- held:MINUTE.N. The run's field "held" lists them, oldest first, each with its
-- size and when it began.
local function heldParts(listed)
  local parts = {}
  for minute, n, size, began in string.gmatch(listed or '', '(%d+)%.(%d+)=(%d+)@(%d+)') do
    parts[#parts + 1] = {minute = minute + 0, n = n + 0, size = size + 0, began = began + 0}
  end
  return parts
end

local function heldName(minute, n) return 'held:' .. text(minute) .. (n > 0 and '.' .. text(n) or '') end

-- heldNames names the first parts of the last few minutes, listed or not, and all that are listed.
local function heldNames(parts, time, minutes)
  local names, minute = {}, floor(time / 60000)
  for m = minute - minutes, minute do names[#names + 1] = heldName(m, 0) end
  for _, part in ipairs(parts) do
    if part.n > 0 or part.minute > minute or part.minute < minute - minutes then names[#names + 1] = heldName(part.minute, part.n) end
  end
  return names
end
