-- The last batch of each writer. Takes names from lib.lua and batch.lua.
--
-- A value is the batch's number, with the day as its fraction: the first release
-- reads that as a number which is not below the batch's, and is below the next.
local writersKey, today = prefix .. 'writers', floor(now / 86400000)
-- Beyond so many writers, each new one looks at a few, and drops those idle for so many days.
local MANY_WRITERS, SAMPLE, IDLE_DAYS = 1000, 8, 30

local function setWriter(writer, sequence) call('HSET', writersKey, writer, sequence .. format('.%06d', today)) end

-- The ACL that was documented for format 1 lacks some commands.
local allowed = redis.acl_check_cmd or function() return true end

local function dropIdleWriters()
  if call('HLEN', writersKey) <= MANY_WRITERS or not allowed('HDEL', writersKey, '') or not allowed('HRANDFIELD', writersKey) then
    return
  end
  for _, writer in ipairs(call('HRANDFIELD', writersKey, SAMPLE)) do
    local sequence, day = string.match(call('HGET', writersKey, writer), '^(%d*)%.?(%d*)')
    if day == '' then
      setWriter(writer, sequence)
    elseif today - day > IDLE_DAYS then
      call('HDEL', writersKey, writer)
    end
  end
end

-- advance records a batch, and reports whether it is new. It returns nil for one that
-- has overtaken the batch that it follows.
local function advance(writer, sequence, follows)
  local last = call('HGET', writersKey, writer)
  if last and sequence + 0 <= last + 0 then return false end
  if follows > (last or 0) + 0 then return nil end
  -- A full Redis refuses a script's first write, and only that: so write here.
  setWriter(writer, sequence)
  if not last then dropIdleWriters() end
  return true
end

-- Hosts that are killed leave their fields behind, so no more are added to a hash this long.
local LONGEST_HEALTH = 5000

-- noteBusy keeps the time of a writer's last batch in the run's health, until it is at rest.
local function noteBusy(writer, isBusy)
  local health, field = prefix .. 'health', 'busy:' .. writer
  if not allowed('HDEL', health, field) then return end
  if not isBusy or call('HSET', health, field, text(now)) == 1 and call('HLEN', health) > LONGEST_HEALTH then
    call('HDEL', health, field)
  end
end
