-- Gives the record of each writer's last batch, by which a batch is applied only once.
--
-- A value is the batch's number, with the day as its fraction. A host that knows only format 1
-- reads that as a number which is not below the batch's, and is below the next.
local run, batch = require('run'), require('batch')
local call, key, today = redis.call, run.prefix .. 'writers', math.floor(run.now / 86400000)
-- Beyond so many writers, each new one looks at a few, and drops those idle for so many days.
local MANY_WRITERS, SAMPLE, IDLE_DAYS = 1000, 8, 30

local function setWriter(writer, sequence) call('HSET', key, writer, sequence .. string.format('.%06d', today)) end

-- The ACL that was documented for format 1 lacks some commands.
local allowed = redis.acl_check_cmd or function() return true end

local function dropIdleWriters()
  if call('HLEN', key) <= MANY_WRITERS or not allowed('HDEL', key, '') or not allowed('HRANDFIELD', key) then return end
  for _, writer in ipairs(call('HRANDFIELD', key, SAMPLE)) do
    local sequence, day = string.match(call('HGET', key, writer), '^(%d*)%.?(%d*)')
    if day == '' then
      setWriter(writer, sequence)
    elseif today - day > IDLE_DAYS then
      call('HDEL', key, writer)
    end
  end
end

-- advance records the batch if it is "new". Otherwise it is "repeated", or is "early" for the one that it follows.
local function advance()
  local last = call('HGET', key, batch.writer)
  if last and batch.sequence + 0 <= last + 0 then return 'repeated' end
  if batch.follows > (last or 0) + 0 then return 'early' end
  -- A full Redis refuses a script's first write, and only that. This must be the first, so that nothing is half done.
  setWriter(batch.writer, batch.sequence)
  if not last then dropIdleWriters() end
  return 'new'
end

-- Hosts that are killed leave their fields behind, so no more are added to a hash this long.
local LONGEST_HEALTH = 5000

-- noteBusy keeps the time of a writer's last batch in the run's health, until it is at rest.
local function noteBusy()
  local health, field = run.prefix .. 'health', 'busy:' .. batch.writer
  if not allowed('HDEL', health, field) then return end
  if not batch.busy or call('HSET', health, field, run.nowText) == 1 and call('HLEN', health) > LONGEST_HEALTH then
    call('HDEL', health, field)
  end
end

return {advance = advance, noteBusy = noteBusy}
