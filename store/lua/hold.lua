-- After a fault one host may deliver an event before another delivers the
-- enrolment that it followed. So the latest events that did not count are held
-- for a minute or two, for a late enrolment to claim.
-- Takes names from held.lua and batch.lua. ARGV[10] has how many to hold, how
-- many while backlogs are being delivered, and 1 if this batch is known to be none.
local heldLimits, parts, names = split(ARGV[10]), nil, nil
local PARTS, MINUTE = 4, 60000

-- heldPart returns the part that takes the next event, dropping old ones to make room.
local function heldPart()
  parts = parts or heldParts(run.held)
  local limit = heldLimits[now < (run.backlog_until or 0) + 0 and 2 or 1] + 0
  local minute, part = floor(now / MINUTE), parts[#parts]
  if part and part.minute >= minute and part.size < limit / PARTS then return part end
  part = part and part.minute >= minute and {minute = part.minute, n = part.n + 1, size = 0} or {minute = minute, n = 0, size = 0}
  local size = limit / PARTS
  for _, older in ipairs(parts) do size = size + older.size end
  while parts[1] and (size > limit + PARTS or parts[1].minute < minute - 1) do
    local oldest = table.remove(parts, 1)
    size = size - oldest.size
    call('UNLINK', prefix .. heldName(oldest.minute, oldest.n))
  end
  parts[#parts + 1], names = part, nil
  return part
end

local function hold(key, why, at, bits, value)
  count(why)
  if now - at > 1000 and heldLimits[3] ~= '1' then setRun('backlog_until', now + 2 * MINUTE) end
  local part = heldPart()
  part.key = part.key or prefix .. heldName(part.minute, part.n)
  local held = call('HGET', part.key, key) or ''
  if #held > 4096 then return end
  call('HSET', part.key, key, held .. join({why, at, bits, value}) .. ';')
  part.size, part.grown = part.size + 1, true
end

-- claim yields, through apply, a unit's held events from its enrolment on.
local function claim(key, enrolledAt, apply)
  names = names or heldNames(parts or heldParts(run.held), now, 1)
  for _, name in ipairs(names) do
    local held, kept = call('HGET', prefix .. name, key), ''
    for entry in string.gmatch(held or '', '([^;]+);') do
      local e = split(entry)
      if e[2] + 0 >= enrolledAt then
        count(e[1], -1)
        apply(e[2] + 0, e[3] + 0, e[4] + 0)
      else
        kept = kept .. entry .. ';'
      end
    end
    if held then call('HSET', prefix .. name, key, kept) end
  end
end

local function saveHeld()
  if not parts then return end
  local listed = {}
  for i, part in ipairs(parts) do
    listed[i] = text(part.minute) .. '.' .. text(part.n) .. '=' .. text(part.size)
    if part.grown then call('PEXPIRE', part.key, 2 * MINUTE) end
  end
  setRun('held', table.concat(listed, ' '))
end
