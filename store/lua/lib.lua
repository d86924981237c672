-- Gives what most scripts need: the start of an experiment's keys, the time, and numbers as text.
--
-- Takes KEYS[1], the experiment's meta key. The other keys share its hash tag, and are
-- derived from it. KEYS[2] never exists. Declaring it makes Cluster answer TRYAGAIN while
-- the slot moves, when a derived key could be on the other node.
local call, floor, format, type = redis.call, math.floor, string.format, type
local base = string.sub(KEYS[1], 1, -5)

local function prefixOf(run) return base .. run .. ':' end

local function knowsFormat(version)
  return (tonumber(version) or 0) >= 1 and version + 0 <= rules.latestFormat
end

-- outdated returns an error for a caller that knows another field joinings than the run has, and otherwise nothing.
-- Such a caller has the wrong metrics, so it would misread records and put its sums in the wrong places.
local function outdated(stored, known)
  if (stored or '') ~= known then return redis.error_reply('OUTDATED the run has other metrics') end
end

-- allowWhenFull must come before a script's first write, if the script is to work on a
-- full Redis. Redis lets a script that began with a deletion go on writing.
local function allowWhenFull() call('UNLINK', KEYS[2]) end

local function clock()
  local t = call('TIME')
  return t[1] * 1000 + floor(t[2] / 1000)
end

-- formatOf returns a format by which a number reads back the same: 15 digits if those are enough, or else 17.
-- Lua's own conversion keeps only 14.
local function formatOf(v)
  local size = v < 0 and -v or v
  if size % 1 == 0 and size < 2^53 then return size < 2^31 and '%d' or '%.0f' end
  if size < 1 or size >= 1e15 then return format('%.15g', v) + 0 == v and '%.15g' or '%.17g' end
  -- Printing is slow, so the usual sizes are rounded by arithmetic. The digits and the scale
  -- are both exact, so dividing them gives the very number that reading those digits would.
  local scale = size < 1e5 and 1e14 or size < 1e10 and 1e9 or 1e4
  while size * scale >= 1e15 do scale = scale / 10 end
  local digits = size * scale + 0.5
  return (digits - digits % 1) / scale == size and '%.15g' or '%.17g'
end

local function text(v) return type(v) == 'string' and v or format(formatOf(v), v) end

local function split(s)
  local list = {}
  for word in string.gmatch(s, '[^ ]+') do list[#list + 1] = word end
  return list
end

-- words returns a pattern for so many words, with a space between each two. It takes every second
-- word as whatever lies between two spaces, which Lua finds far sooner than a run of other characters.
local function words(n)
  return '[^ ]+' .. string.rep('%b  [^ ]+', floor((n - 1) / 2)) .. (n % 2 == 0 and ' [^ ]+' or '')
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
  base = base, prefixOf = prefixOf, knowsFormat = knowsFormat, outdated = outdated, allowWhenFull = allowWhenFull,
  clock = clock, formatOf = formatOf, text = text, split = split, words = words, join = join, audit = audit,
}
