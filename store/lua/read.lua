-- Reads a run at one instant.
-- ARGV: the run's number, or 0 for the current one; a version; names of keys.
--
-- The reply is the time, the meta hash, and each key. For "stages" it has how many pages
-- one call may read, and up to that many: those stamped after the version, or the first
-- ones if that is 0. A name that is a number asks for that page.
local lib, PAGE = require('lib'), rules.stagesPerPage
local call, text = redis.call, lib.text
local number, since = ARGV[1] ~= '0' and ARGV[1] or call('HGET', KEYS[1], 'run') or '0', ARGV[2] + 0
local prefix = lib.prefixOf(number)
-- The embedded Redis takes TIME for a write. Its clock is the caller's own.
local timed, now = pcall(lib.clock)
local reply = {timed and now or 0, call('HGETALL', KEYS[1])}
-- Another format's keys may have other types.
if not lib.knowsFormat(call('HGET', KEYS[1], 'format')) then return reply end

local count = tonumber(call('HGET', prefix .. 'run', 'stages')) or 0
local function page(n)
  local ids = {}
  for id = n * PAGE, math.min((n + 1) * PAGE, count) - 1 do ids[#ids + 1] = text(id) end
  return {n, call('HGET', prefix .. 'stamps', text(n)) or '', ids[1] and call('HMGET', prefix .. 'stages', unpack(ids)) or {}}
end

local stamps
local function changedPages()
  -- Rows with many covariates are long, and reading many of those would hold Redis up.
  local _, spaces = string.gsub(call('HGET', prefix .. 'segments', '0') or '', ' ', ' ')
  local pages, most = {}, math.max(1, math.min(math.floor(1152 / (spaces + 1)), 16))
  if since == 0 then
    for n = 1, math.min(math.ceil(count / PAGE), most) do pages[n] = page(n - 1) end
    return {most, pages}
  end
  for i = 1, #stamps, 2 do
    if #pages == most then break end
    if (tonumber(string.match(stamps[i + 1], '^%d+')) or 0) > since then pages[#pages + 1] = page(stamps[i] + 0) end
  end
  return {most, pages}
end

for i = 3, #ARGV do
  local name = ARGV[i]
  if name == 'stages' then
    reply[i] = changedPages()
  elseif tonumber(name) then
    reply[i] = page(name + 0)
  else
    reply[i] = name == 'audit' and call('LRANGE', prefix .. name, 0, -1) or call('HGETALL', prefix .. name)
    if name == 'stamps' then stamps = reply[i] end
  end
end
return reply
