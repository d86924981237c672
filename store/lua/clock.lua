-- Gives the comparison of a host's times with Redis's, whose clock may have stepped back.
local run = require('run')
local fields, now = run.fields, run.now

-- Hosts learn Redis's clock to within a round trip, so an event may seem to
-- come this many milliseconds before the enrolment that it followed.
local SLACK = 50

-- noteWrite records the time of this write, and so notices when the clock has stepped back.
local function noteWrite()
  if now + SLACK < (fields.written_at or 0) + 0 then
    run.set('stepped_from', math.max(fields.written_at + 0, (fields.stepped_from or 0) + 0))
    run.set('stepped_to', now)
  end
  run.set('written_at', run.nowText)
end

-- precedes reports whether an event came before an enrolment. If the clock has stepped
-- back since the enrolment, times from after the step, or a minute before it, are no proof of that.
local function precedes(at, enrolledAt)
  if at + SLACK >= enrolledAt or enrolledAt > now then return false end
  return enrolledAt > (fields.stepped_from or 0) + 0 or at < fields.stepped_to - 60000
end

return {SLACK = SLACK, noteWrite = noteWrite, precedes = precedes}
