-- Enrolments.

local function lookup(key)
  local record = call('HGET', bucketKey(key), key)
  return record and header(record) or -1
end

-- The units of a batch share a few milliseconds.
local stampedAt, stamp

-- enrol returns the unit's place, or -1 if it is not enrolled. known is the
-- stage from which the host has already answered, if it has.
local function enrol(key, at, draw, segment, covariate, known)
  if state ~= 'running' then
    if state == 'stopped' then count('after_stop') end
    if not (state == 'paused' and known and at < changedAt) then return lookup(key) end
  end
  local intake = intakes[segment]
  if known or not intake or intake.room <= 0 then intake = intakeFor(segment, known) end
  if at < startedAt then at = startedAt end
  if at ~= stampedAt then stampedAt, stamp = at, timeBytes(at - startedAt) end
  local arm = draw < intake.allocation and 1 or 0
  local place, i = 2 * intake.id + arm, 4 * arm
  local bucket, record = bucketKey(key), intake[i + 4] .. stamp .. covariate

  if call('HSETNX', bucket, key, record) == 1 then
    if intake.id == stageCount then openStage(segment, intake.allocation) end
    intake[i + 1], intake.room = intake[i + 1] + 1, intake.room - 1
    if at > intake.last then intake.last = at end
    if covariate ~= '' then
      local x = covariate + 0
      intake[i + 2], intake[i + 3] = intake[i + 2] + x, intake[i + 3] + x * x
    end
    -- Nobody else would close a stage that only late enrolments fill.
    if known and intakeFor(segment).id == stageCount then openStage(segment, plan[3 + segment]) end
  else
    -- A stage that was not opened must not keep its number, which the next one takes.
    if intake.id == stageCount then intakes[segment] = nil end
    local enrolled
    record = call('HGET', bucket, key)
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

-- The mean number of units in a bucket. One that is about to split has twice
-- as many. Redis searches a compact bucket in order, so a small one is quicker.
local BUCKET_LOAD = 20

local function splitBuckets()
  while units > BUCKET_LOAD * buckets do
    -- The bucket's depth in the tree is the bit of the key that parts its units.
    local _, exponent = math.frexp(buckets)
    local index, bit = floor((exponent - 1) / 8) + 1, 2^(7 - (exponent - 1) % 8)
    local parent = unitPrefix .. text(buckets)
    local entries, left, right, l, r = call('HGETALL', parent), {}, {}, 0, 0
    for i = 1, #entries, 2 do
      if byte(entries[i], index) % (2 * bit) < bit then
        left[l + 1], left[l + 2], l = entries[i], entries[i + 1], l + 2
      else
        right[r + 1], right[r + 2], r = entries[i], entries[i + 1], r + 2
      end
    end
    if l > 0 then call('HSET', unitPrefix .. text(2 * buckets), unpack(left)) end
    if r > 0 then call('HSET', unitPrefix .. text(2 * buckets + 1), unpack(right)) end
    call('UNLINK', parent)
    buckets = buckets + 1
  end
end
