-- Gives the decoding of a list of operations, whose bytes package internal/ops describes.
local byte, sub = string.byte, string.sub
local SERVED, EVENT, EVENT_WITH_ID, LONGEST = 1, 2, 3, 255

-- each calls one of two functions for each operation, with its time moved to Redis's clock by offset:
--   onEnrolment(key, at, draw, segment, covariates, knownStage, served)
--   onEvent(key, at, bits, value, id)
local function each(list, offset, now, onEnrolment, onEvent)
  local i, length = 1, #list
  while i <= length do
    local size, kind = byte(list, i, i + 1)
    local key = sub(list, i + 2, i + 13)
    local t1, t2, t3, t4, t5, t6, a, b, c, d, e, f, g, segment, k1, k2, k3 = byte(list, i + 14, i + 30)
    local at = ((((t1 * 256 + t2) * 256 + t3) * 256 + t4) * 256 + t5) * 256 + t6 + offset
    if at > now then at = now end
    if kind < EVENT then
      local draw = ((((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f) * 256 + g) / 2^53
      local covariates = size > 31 and sub(list, i + 31, i + size - 1) or ''
      while size == LONGEST do
        i = i + size
        size = byte(list, i)
        covariates = covariates .. sub(list, i + 2, i + size - 1)
      end
      onEnrolment(key, at, draw, segment, covariates, (k1 * 256 + k2) * 128 + (k3 - k3 % 2) / 2, kind == SERVED)
    else
      local id = kind == EVENT_WITH_ID and sub(list, i + 21, i + 32)
      local value = sub(list, i + (id and 33 or 21), i + size - 1)
      onEvent(key, at, a, value == '' and 0 or value + 0, id)
    end
    i = i + size
  end
end

return {each = each}
