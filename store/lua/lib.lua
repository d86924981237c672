-- Gives what most scripts need: the start of an experiment's keys, the time, and numbers as text.
--
-- Takes KEYS[1], the experiment's meta key. The other keys share its hash tag, and are
-- derived from it. KEYS[2] never exists. Declaring it makes Cluster answer TRYAGAIN while
-- the slot moves, when a derived key could be on the other node.
local rules = require('rules')
local call, floor, format, type = redis.call, math.floor, string.format, type
local base = string.sub(KEYS[1], 1, -5)

local function prefixOf(run) return base .. run .. ':' end

local function knowsFormat(version)
  return (tonumber(version) or 0) >= 1 and version + 0 <= rules.latestFormat
end

-- allowWhenFull must come before a script's first write, if the script is to work on a
-- full Redis. Redis lets a script that began with a deletion go on writing.
local function allowWhenFull() call('UNLINK', KEYS[2]) end

local function clock()
  local t = call('TIME')
  return t[1] * 1000 + floor(t[2] / 1000)
end

-- text writes a number so that it reads back the same. Lua's own conversion keeps only 14 digits.
local function text(v)
  if type(v) == 'string' then return v end
  if v % 1 == 0 and v > -2^53 and v < 2^53 then return format((v > -2^31 and v < 2^31) and '%d' or '%.0f', v) end
  local short = format('%.15g', v)
  return short + 0 == v and short or format('%.17g', v)
end

local function split(s)
  local list = {}
  for word in string.gmatch(s, '[^ ]+') do list[#list + 1] = word end
  return list
end

local function join(list)
  for i = 1, #list do list[i] = text(list[i]) end
  return table.concat(list, ' ')
end

local function audit(prefix, now, entry)
  call('RPUSH', prefix .. 'audit', text(now) .. ' ' .. entry)
  call('LTRIM', prefix .. 'audit', -100, -1)
end

return {
  base = base, prefixOf = prefixOf, knowsFormat = knowsFormat, allowWhenFull = allowWhenFull,
  clock = clock, text = text, split = split, join = join, audit = audit,
}
