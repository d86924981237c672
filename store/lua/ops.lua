-- Gives the decoding of a batch's list of operations, whose bytes package internal/ops describes.
local run, batch = require('run'), require('batch')
local byte, sub = string.byte, string.sub
local SERVED, EVENT, EVENT_WITH_ID, WIDE_EVENT, WIDE_EVENT_WITH_ID, LONGEST = 1, 2, 3, 5, 6, 255

-- textOf returns the text of the operation at i, which comes after so many bytes, and where the next operation is.
local function textOf(list, i, size, skipped)
  local text = sub(list, i + skipped, i + size - 1)
  while size == LONGEST do
    i = i + size
    size = byte(list, i)
    text = text .. sub(list, i + 2, i + size - 1)
  end
  return text, i + size
end

-- each calls one of two functions for each operation, with its time moved to Redis's clock.
-- It returns the list of what the first has returned.
--   onEnrolment(key, at, draw, segment, attributes, known), where attributes is the end of a new record
--   onEvent(key, at, bits, value, id), where value is as slots.lua describes
local function each(list, onEnrolment, onEvent)
  local now, offset = run.now, batch.offset
  -- Once the deadline has passed, the host has served every unit from the stage that it knew.
  local allServed = batch.isLocal or now >= batch.deadline + offset
  local i, length, results, n = 1, #list, {}, 0
  while i <= length do
    local size, kind = byte(list, i, i + 1)
    local key = sub(list, i + 2, i + 13)
    local t1, t2, t3, t4, t5, t6, a, b, c, d, e, f, g, segment, k1, k2, k3 = byte(list, i + 14, kind < EVENT and i + 30 or i + 22)
    local at = ((((t1 * 256 + t2) * 256 + t3) * 256 + t4) * 256 + t5) * 256 + t6 + offset
    if at > now then at = now end
    if kind < EVENT then
      local draw = ((((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f) * 256 + g) / 2^53
      local attributes = ''
      local after = i + size
      if size > 31 then attributes, after = textOf(list, i, size, 31) end
      local known = (allServed or kind == SERVED) and (k1 * 256 + k2) * 128 + (k3 - k3 % 2) / 2
      n = n + 1
      results[n] = onEnrolment(key, at, draw, segment, attributes, known)
      i = after
    elseif kind < WIDE_EVENT then
      local id = kind == EVENT_WITH_ID and sub(list, i + 21, i + 32)
      local value = sub(list, i + (id and 33 or 21), i + size - 1)
      onEvent(key, at, a, value == '' and 0 or value + 0, id)
      i = i + size
    else
      local id = kind == WIDE_EVENT_WITH_ID and sub(list, i + 23, i + 34)
      local value, after = textOf(list, i, size, id and 35 or 23)
      onEvent(key, at, (a * 256 + b) * 256 + c, require('slots').parseValue(value), id)
      i = after
    end
  end
  return results
end

return {each = each}
