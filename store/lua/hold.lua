-- One host may deliver an event before another delivers the enrolment that it followed:
-- after a fault, and at any time under local assignment. So the latest events that did
-- not count are held for a minute or two, for a late enrolment to claim.
-- Takes names from batch.lua, settings.lua and held.lua.
--
-- ARGV[9] has how many to hold, and how many while backlogs are being delivered. Then it
-- has a time for which to hold more than that, and how many at most.
local heldLimits, parts = split(ARGV[9]), heldParts(run.held)
local PARTS, MINUTE, grace, most = 4, 60000, heldLimits[3] + 0, heldLimits[4] + 0
-- An entry ends with the start of its writer's name.
local mark, grew, sources = sub(writer, 1, 4), false, nil

-- heldPart returns the part that takes the next event, dropping old ones to make room.
local function heldPart()
  local limit = heldLimits[now < (run.backlog_until or 0) + 0 and 2 or 1] + 0
  local minute, part = floor(now / MINUTE), parts[#parts]
  local sameMinute = part and part.minute >= minute
  if sameMinute and (part.size < limit / PARTS or now - part.began < grace / (PARTS - 1) and part.size < most / PARTS) then return part end
  parts[#parts + 1] = {minute = sameMinute and part.minute or minute, n = sameMinute and part.n + 1 or 0, size = 0, began = now}
  local size = limit / PARTS
  for _, older in ipairs(parts) do size = size + older.size end
  while parts[2] and (size > limit + PARTS and (size > most or now - parts[2].began >= grace) or parts[1].minute < minute - 1) do
    local oldest = table.remove(parts, 1)
    size = size - oldest.size
    call('UNLINK', prefix .. heldName(oldest.minute, oldest.n))
  end
  sources = nil
  return parts[#parts]
end

local function hold(key, why, at, bits, value)
  count(why)
  if now - at > 1000 and not isPrompt then setRun('backlog_until', now + 2 * MINUTE) end
  local part = heldPart()
  part.key, grew = part.key or prefix .. heldName(part.minute, part.n), true
  local held = call('HGET', part.key, key) or ''
  if #held > 4096 then return end
  call('HSET', part.key, key, held .. join({why, at, bits, value, mark}) .. ';')
  part.size, part.grown = part.size + 1, true
  setRun('held_at', now)
end

-- sourcesSince returns the keys that may have events from a time on. Only a run that
-- the first release can write to has parts that are not listed.
local function sourcesSince(at)
  if sources and sources.since <= at then return sources end
  sources = isLocal and {} or heldNames(parts, now, 1)
  for i, part in ipairs(isLocal and parts or {}) do
    if not parts[i + 1] or parts[i + 1].began >= at then sources[#sources + 1] = heldName(part.minute, part.n) end
  end
  for i, name in ipairs(sources) do sources[i] = prefix .. name end
  sources.since = at
  return sources
end

-- claim yields, through apply, a unit's held events from its enrolment on. Under local
-- assignment one that this writer sent came before that, unless its time shows otherwise.
local function claim(key, enrolledAt, apply)
  for _, source in ipairs(sourcesSince(enrolledAt - CLOCK_SLACK)) do
    local held, kept = call('HGET', source, key), ''
    if held then
      for entry in string.gmatch(held, '([^;]+);') do
        local e = split(entry)
        if e[2] + (e[5] ~= mark and CLOCK_SLACK or isLocal and -1 or 0) >= enrolledAt then
          count(e[1], -1)
          apply(e[1], e[2] + 0, e[3] + 0, e[4] + 0)
        else
          kept = kept .. entry .. ';'
        end
      end
      call('HSET', source, key, kept)
    end
  end
end

local function saveHeld()
  if not grew then return end
  local listed = {}
  for i, part in ipairs(parts) do
    listed[i] = text(part.minute) .. '.' .. text(part.n) .. '=' .. text(part.size) .. '@' .. text(part.began)
    if part.grown then call('PEXPIRE', part.key, 2 * MINUTE) end
  end
  setRun('held', table.concat(listed, ' '))
end
