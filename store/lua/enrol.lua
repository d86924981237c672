-- Enrolments. Takes names from units.lua, batch.lua, settings.lua, stages.lua and totals_end.lua.
-- Here a place is its 3 bytes.

local function lookup(key) return sub(call('HGET', bucketKey(key), key) or NO_PLACE, 1, 3) end

-- admits is for a run that is not running. Under local assignment a host gives arms until
-- it learns of a pause, so all its units count, unless a fault kept that news from it.
local function admits(known, at)
  if state == 'stopped' then count('after_stop') end
  if not run.changed_at then readRun('changed_at') end
  return state == 'paused' and known and (isLocal and isPrompt or at < run.changed_at + lease)
end

-- The units of a batch share a few milliseconds.
local stampedAt, stamp
-- The segments in which a unit has joined the stage that its host knew.
local joined = {}
-- Under local assignment nearly every unit could claim events, so Redis notes when it last held one.
local function claimHeld(bucket, key, record, at)
  if not isLocal or run.held_at and at - CLOCK_SLACK <= run.held_at + 0 then unitTotals().claim(bucket, key, record, at) end
end

-- A batch that no fault has delayed arrives well within so many milliseconds.
local LONGEST_RACE = 5000

-- replace stores a new record in place of one that it finds, and returns it. It returns
-- nothing if the unit was enrolled first, or may have seen another arm.
local function replace(bucket, key, record, stored, known, at)
  if not isEnrolled(stored) then
    -- A backup under traffic may have saved more such records than it counted.
    setRun('unenrolled', math.max(0, run.unenrolled - 1))
  else
    local place, enrolled = header(stored)
    if not known then return end
    if at >= startedAt + enrolled then
      -- Under local assignment the first has claimed all that this one could, unless they nearly tie.
      if not isLocal or at <= startedAt + enrolled + CLOCK_SLACK then claimHeld(bucket, key, stored, at) end
      return
    end
    -- This host saw the unit first, but another was quicker to say so. Without a fault that
    -- happens only to a unit that did not wait, so its stage would depend on its draw.
    local race = isLocal and isPrompt
    if race and (startedAt + enrolled > now or now - at > LONGEST_RACE) then return end -- a clock has stepped
    if not race or place % 2 ~= placeOf(record) % 2 then
      stored = sub(stored, 1, 3) .. stamp .. sub(stored, 9)
      call('HSET', bucket, key, stored)
      return claimHeld(bucket, key, stored, at)
    end
    stored, units = unitTotals().withdraw(stored), units - 1
    count('moved')
  end
  record = unitTotals().merge(record, stored)
  call('HSET', bucket, key, record)
  return record
end

-- enrol returns the unit's place. known is the stage that its host knew, if it is to join that.
local function enrol(key, at, draw, segment, covariates, known)
  if state ~= 'running' and not admits(known, at) then return lookup(key) end
  if at < startedAt then at = startedAt end
  if at ~= stampedAt then stampedAt, stamp = at, timeBytes(at - startedAt) end
  local intake = intakes[segment]
  if not intake or intake.room <= 0 or intake.known ~= known or at > intake.expires then intake = intakeFor(segment, known, at) end
  local arm = draw < intake.allocation and 1 or 0
  local bucket, record = bucketKey(key), intake[3 + arm] .. stamp .. covariates
  if call('HSETNX', bucket, key, record) == 0 then
    local stored = call('HGET', bucket, key)
    record = replace(bucket, key, record, stored, known, at)
    if not record then
      -- A stage that was not opened must not keep its number, which the next one takes.
      if intake.id == stageCount then intakes[segment] = nil end
      return sub(stored, 1, 3)
    end
  end
  if intake.id == stageCount then openStage(segment, intake.allocation) end
  intake[1 + arm], intake.room = intake[1 + arm] + 1, intake.room - 1
  if at > intake.last then intake.last = at end
  if #record > 8 then unitTotals().add(2 * intake.id + arm, record) end
  if known then
    joined[segment] = true
    claimHeld(bucket, key, record, at)
  end
  return intake[3 + arm]
end
