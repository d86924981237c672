-- Enrolments. Takes names from units.lua, sums.lua, batch.lua, track.lua and stages.lua.

local function lookup(key)
  local record = call('HGET', bucketKey(key), key)
  return isEnrolled(record) and header(record) or -1
end

-- The units of a batch share a few milliseconds.
local stampedAt, stamp

-- withHistory adds to a new record the covariates that were imported for its unit.
local function withHistory(record, imported)
  local totals = values(record, K)
  for s, total in ipairs(values(imported, K)) do totals[s] = totals[s] + total end
  -- A backup under traffic may have saved more such records than it counted.
  setRun('unenrolled', math.max(0, run.unenrolled - 1))
  return withValues(record, totals)
end

local function addCovariates(place, record)
  local totals = values('', SLOTS)
  for s, x in ipairs(values(record, 0)) do setTotal(place, totals, s, x) end
end

-- enrol returns the unit's place, or -1 if it is not enrolled. known is the
-- stage from which the host has already answered, if it has.
local function enrol(key, at, draw, segment, covariates, known)
  if state ~= 'running' then
    if state == 'stopped' then count('after_stop') end
    if not (state == 'paused' and known and at < changedAt) then return lookup(key) end
  end
  local intake = intakes[segment]
  if known or not intake or intake.room <= 0 then intake = intakeFor(segment, known) end
  if at < startedAt then at = startedAt end
  if at ~= stampedAt then stampedAt, stamp = at, timeBytes(at - startedAt) end
  local arm = draw < intake.allocation and 1 or 0
  local place, bucket, record = 2 * intake.id + arm, bucketKey(key), intake[3 + arm] .. stamp .. covariates
  local stored = call('HSETNX', bucket, key, record) == 0 and call('HGET', bucket, key)

  if not isEnrolled(stored) then
    if stored then
      record = withHistory(record, stored)
      call('HSET', bucket, key, record)
    end
    if intake.id == stageCount then openStage(segment, intake.allocation) end
    intake[1 + arm], intake.room = intake[1 + arm] + 1, intake.room - 1
    if at > intake.last then intake.last = at end
    if #record > 8 then addCovariates(place, record) end
    -- Nobody else would close a stage that only late enrolments fill.
    if known and intakeFor(segment).id == stageCount then openStage(segment, plan[3 + segment]) end
  else
    -- A stage that was not opened must not keep its number, which the next one takes.
    if intake.id == stageCount then intakes[segment] = nil end
    local enrolled
    record = stored
    place, enrolled = header(record)
    if known and startedAt + enrolled > at then
      -- This host saw the unit first, but another was quicker to say so.
      record = sub(record, 1, 3) .. stamp .. sub(record, 9)
      call('HSET', bucket, key, record)
    end
  end
  if known then claimEvents(bucket, key, record, at) end
  return place
end
