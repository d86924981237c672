-- Gives the holding of events that did not count, for a late enrolment to claim.
--
-- One host may deliver an event before another delivers the enrolment that it followed: after
-- a fault, and at any time under local assignment. So the latest are held for a minute or two.
local lib, run, batch, clock, held = require('lib'), require('run'), require('batch'), require('clock'), require('held')
local call, now = redis.call, run.now
local ordinary, backlog, grace, most = unpack(lib.split(batch.heldLimits))
local limits = {ordinary = ordinary + 0, backlog = backlog + 0, grace = grace + 0, most = most + 0}
local parts = held.parse(run.prefix, run.fields.held)
-- The limit on held events is divided among so many parts.
local PARTS = 4
-- An entry ends with the start of its writer's name.
local mark, grew, everyKey = string.sub(batch.writer, 1, 4), false, nil

run.beforeSave(function()
  if not grew then return end
  for _, part in ipairs(parts) do
    if part.grown then call('PEXPIRE', part.key, held.LIFE) end
  end
  run.set('held', held.list(parts))
end)

-- openPart returns the part that takes the next event, dropping old ones to make room.
local function openPart()
  local limit = now < (run.fields.backlog_until or 0) + 0 and limits.backlog or limits.ordinary
  local minute, part, n = math.floor(now / 60000), parts[#parts], 0
  local sameMinute = part and part.minute >= minute
  if sameMinute then
    if part.size < limit / PARTS or now - part.began < limits.grace / (PARTS - 1) and part.size < limits.most / PARTS then return part end
    n = part.n + 1
  end
  local partsMinute = sameMinute and part.minute or minute
  parts[#parts + 1] = {key = held.keyOf(run.prefix, partsMinute, n), minute = partsMinute, n = n, size = 0, began = now}
  local size = limit / PARTS
  for _, older in ipairs(parts) do size = size + older.size end
  while parts[2] do
    local tooMany = size > limit + PARTS and (size > limits.most or now - parts[2].began >= limits.grace)
    if not tooMany and parts[1].minute >= minute - 1 then break end
    local oldest = table.remove(parts, 1)
    size = size - oldest.size
    call('UNLINK', oldest.key)
  end
  everyKey = nil
  return parts[#parts]
end

local function hold(key, why, at, bits, value)
  run.count(why)
  if now - at > 1000 and not batch.prompt then run.set('backlog_until', now + held.LIFE) end
  local part = openPart()
  local entries = call('HGET', part.key, key) or ''
  grew = true
  if #entries > 4096 then return end
  call('HSET', part.key, key, entries .. lib.join({why, at, bits, value, mark}) .. ';')
  part.size, part.grown = part.size + 1, true
  run.set('held_at', now)
end

-- sourcesSince returns the keys that may have events from a time on. Without local
-- assignment, a host that knows only format 1 may have made parts that are not listed.
local function sourcesSince(at)
  if not batch.isLocal then
    everyKey = everyKey or held.everyKey(run.prefix, parts, now, 1)
    return everyKey
  end
  local keys = {}
  for i, part in ipairs(parts) do
    if not parts[i + 1] or parts[i + 1].began >= at then keys[#keys + 1] = part.key end
  end
  return keys
end

-- claim calls apply with each held event of a unit that came after its enrolment. Another writer's
-- clock may be a little behind, so its events get some slack. Under local assignment a writer sends
-- in order, so an event of its own from the same millisecond came before the enrolment.
local function claim(key, enrolledAt, apply)
  for _, source in ipairs(sourcesSince(enrolledAt - clock.SLACK)) do
    local entries, kept = call('HGET', source, key), ''
    if entries then
      for entry in string.gmatch(entries, '([^;]+);') do
        local why, at, bits, value, writer = unpack(lib.split(entry))
        if at + (writer ~= mark and clock.SLACK or batch.isLocal and -1 or 0) >= enrolledAt then
          run.count(why, -1)
          apply(why, at + 0, bits + 0, require('slots').parseValue(value))
        else
          kept = kept .. entry .. ';'
        end
      end
      call('HSET', source, key, kept)
    end
  end
end

return {hold = hold, claim = claim}
