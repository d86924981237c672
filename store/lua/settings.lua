-- What the files of a write share. Takes names from batch.lua.
--
-- ARGV[5] is the writer. ARGV[6] has the batch's number; that of the batch it must follow;
-- 1 if no fault has delayed it; Redis's clock minus the writer's; the deadline; the lease of
-- local assignment, or else 0; the growth and greatest age of a stage; the size from
-- which a known stage takes no more units; and 1 if the writer is busy.
local sequence, follows, prompt, offset, deadline, lease, growth, maxAge, largest, busy =
  string.match(ARGV[6], '(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+)')
local writer, isPrompt, isLocal = ARGV[5], prompt == '1', lease ~= '0'

-- Hosts learn Redis's clock to within a round trip, so an event may seem to
-- come this many milliseconds before the enrolment that it followed.
local CLOCK_SLACK = 50

if now + CLOCK_SLACK < (run.written_at or 0) + 0 then
  readRun('stepped_from')
  setRun('stepped_from', math.max(run.written_at + 0, (run.stepped_from or 0) + 0))
  setRun('stepped_to', now)
end
setRun('written_at', now)
