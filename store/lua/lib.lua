-- Put before every script. docs/redis.md describes the keys and their values.
--
-- KEYS[1] is the experiment's meta key; the others, which share its hash tag,
-- are derived from it. KEYS[2] never exists. Declaring it makes Cluster answer
-- TRYAGAIN while the slot moves, when a derived key could be on the other node.
--
-- The embedded Redis lacks struct and bit, and its tonumber fails on "1e-07".
-- So bytes are handled by hand, and text becomes a number by adding 0. It also gets
-- an assignment wrong that both sets and reads a local, such as a swap, and allows
-- a script only about 200 locals.
local call, floor, type = redis.call, math.floor, type
local byte, char, sub, format = string.byte, string.char, string.sub, string.format
local base = sub(KEYS[1], 1, -5)
-- Stages are read in pages of this many.
local PAGE = 64
-- The formats that these scripts read and write.
local FORMATS = {['1'] = true, ['2'] = true}

local function clock()
  local t = call('TIME')
  return t[1] * 1000 + floor(t[2] / 1000)
end

-- Lua's own conversion keeps only 14 digits.
local function text(v)
  if type(v) == 'string' then return v end
  if v % 1 == 0 and v > -2^53 and v < 2^53 then return format((v > -2^31 and v < 2^31) and '%d' or '%.0f', v) end
  local short = format('%.15g', v)
  return short + 0 == v and short or format('%.17g', v)
end

local function split(s)
  local list, n = {}, 0
  for word in string.gmatch(s, '[^ ]+') do n = n + 1; list[n] = word end
  return list
end

local function join(list)
  for i = 1, #list do
    if type(list[i]) ~= 'string' then list[i] = text(list[i]) end
  end
  return table.concat(list, ' ')
end

local function audit(prefix, now, entry)
  call('RPUSH', prefix .. 'audit', text(now) .. ' ' .. entry)
  call('LTRIM', prefix .. 'audit', -100, -1)
end
