-- Enrolments. ARGV[4] has the growth and greatest age of a stage, then for each
-- segment the allocation that a new stage takes.
local plan = split(ARGV[4])
local growth, maxAge = plan[1] + 0, plan[2] + 0
-- The mean number of units in a bucket. One that is about to split has twice
-- as many, which still fits Redis's compact encoding.
local BUCKET_LOAD = 40

local function unitsIn(r) return r[1] + r[ARM + 1] end

-- nextStage returns the stage that the segment's next unit joins, which may be
-- one that is not open yet, and its allocation.
local function nextStage(segment)
  local total = segmentRow(segment)
  local id = total[OPEN_STAGE] + 0
  local stage = stageRow(id)
  local n = unitsIn(stage)
  local full = n > 0 and (n + 1) * growth > unitsIn(total) - n
  if full or now - stage[OPENED] > maxAge then return stageCount, plan[3 + segment] + 0 end
  stage[ALLOCATION] = stage[ALLOCATION] + 0
  return id, stage[ALLOCATION]
end

local function openStage(segment, allocation)
  local stage, total = {}, segmentRow(segment)
  for i = 1, 2 * ARM do stage[i] = '0' end
  stage[ALLOCATION], stage[SEGMENT], stage[OPENED], stage[LAST] = allocation, segment, now, 0
  total[ALLOCATION], total[OPEN_STAGE] = allocation, stageCount
  stages[stageCount], stageCount = stage, stageCount + 1
  changed[stage], changed[total] = true, true
end

local function lookup(key)
  local record = call('HGET', bucketKey(key), key)
  return record and header(record) or -1
end

-- enrol returns the unit's place, or -1 if it is not enrolled. known is the
-- stage from which the host has already answered, if it has.
local function enrol(key, at, draw, segment, covariate, known)
  if state == 'stopped' then count('after_stop') end
  if state ~= 'running' and not (state == 'paused' and known and at < changedAt) then return lookup(key) end

  local id, allocation
  local stage = known and stageRow(known)
  if stage and stage[SEGMENT] + 0 == segment then
    id, allocation = known, stage[ALLOCATION] + 0
  else
    id, allocation = nextStage(segment)
  end
  local place, since = id * 2 + (draw < allocation and 1 or 0), math.max(0, at - startedAt)
  local bucket, record = bucketKey(key), placeBytes(place) .. timeBytes(since) .. covariate

  if call('HSETNX', bucket, key, record) == 1 then
    if id == stageCount then openStage(segment, allocation) end
    stage = addUnit(place, covariate == '' and 0 or covariate + 0, 1)
    stage[LAST], units = math.max(stage[LAST] + 0, startedAt + since), units + 1
    if known then
      -- Nobody else would close a stage that only late enrolments fill.
      id, allocation = nextStage(segment)
      if id == stageCount then openStage(segment, allocation) end
    end
  else
    local enrolled
    record = call('HGET', bucket, key)
    place, enrolled = header(record)
    if known and since < enrolled then
      -- This host saw the unit first, but another was quicker to say so.
      record = sub(record, 1, 3) .. timeBytes(since) .. sub(record, 9)
      call('HSET', bucket, key, record)
    end
  end
  if known then claim(bucket, key, record, at) end
  return place
end

local function splitBuckets()
  while units > BUCKET_LOAD * buckets do
    local parent, left = unitPrefix .. text(buckets), 2 * buckets
    local entries, halves = call('HGETALL', parent), {{}, {}}
    buckets = buckets + 1
    width = widthOf(buckets)
    for i = 1, #entries, 2 do
      local half = halves[bucketOf(entries[i], buckets, width) - left + 1]
      local n = #half
      half[n + 1], half[n + 2] = entries[i], entries[i + 1]
    end
    for side, half in ipairs(halves) do
      if #half > 0 then call('HSET', unitPrefix .. text(left + side - 1), unpack(half)) end
    end
    call('UNLINK', parent)
  end
end
