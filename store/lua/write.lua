-- Applies a batch exactly once. Package internal/ops describes ARGV[10], and pairs of
-- counters and amounts follow it. It returns 1 for a batch that is too early.
-- Takes names from most files before it.
local ops = ARGV[10]

-- A batch that was applied before only has its enrolments looked up again.
local fresh = advance(writer, sequence, follows + 0)
if fresh == nil then return 1 end

-- Under some topics hosts name what they meet, which has no end. Only the first
-- names of each get a field. The field host:TOPIC_names: counts those.
local MAX_NAMES = 16
local function hasField(field)
  local topic = string.match(field, '^host:answer') or string.match(field, '^host:similar_%a+')
  local health = prefix .. 'health'
  if not topic or call('HGET', health, field) then return true end
  local counter = topic .. '_names:'
  if (call('HGET', health, counter) or 0) + (counts[counter] or 0) >= MAX_NAMES then return false end
  count(counter)
  return true
end

local places, allocations, named = {}, {}, {[NO_PLACE] = true}
local late, i, n, length = isLocal or now >= deadline + offset, 1, 0, #ops
offset = offset + 0
while i <= length do
  local size, kind = byte(ops, i, i + 1)
  local key = sub(ops, i + 2, i + 13)
  local t1, t2, t3, t4, t5, t6, a, b, c, d, e, f, g, segment, k1, k2, k3 = byte(ops, i + 14, i + 30)
  local at = ((((t1 * 256 + t2) * 256 + t3) * 256 + t4) * 256 + t5) * 256 + t6 + offset
  if at > now then at = now end
  if kind <= 1 then
    local draw = ((((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f) * 256 + g) / 2^53
    local known = (late or kind == 1) and (k1 * 256 + k2) * 128 + (k3 - k3 % 2) / 2
    local covariates = size > 31 and sub(ops, i + 31, i + size - 1) or ''
    while size == 255 do
      i = i + size
      size = byte(ops, i)
      covariates = covariates .. sub(ops, i + 2, i + size - 1)
    end
    local place = fresh and enrol(key, at, draw, segment, covariates, known) or lookup(key)
    n = n + 1
    places[n] = place
    if not named[place] then
      named[place] = true
      local id = floor(placeOf(place) / 2)
      allocations[#allocations + 1], allocations[#allocations + 2] = id, stageRow(id)[ALLOCATION]
    end
  elseif fresh then
    local value = sub(ops, i + (kind == 3 and 33 or 21), i + size - 1)
    unitTotals().track(key, at, a, value == '' and 0 or value + 0, kind == 3 and sub(ops, i + 21, i + 32))
  end
  i = i + size
end

for segment in pairs(intakes) do closeIntake(segment) end
for segment in pairs(joined) do followPlan(segment) end
local totals, pages = saveRows()
if fresh then
  splitUnits()
  for arg = 11, #ARGV, 2 do
    if hasField(ARGV[arg]) then count(ARGV[arg], ARGV[arg + 1]) end
  end
  saveCounts()
  noteBusy(writer, busy == '1')
  if units ~= run.units + 0 then setRun('units', units) end
  if stageCount ~= run.stages + 0 then setRun('stages', stageCount) end
  if loaded then loaded.save() end
  saveRun(pages)
end
return {now, run.revision + 0, run.version + 0, run.published + 0, run.published_at + 0, units, run.plan or '',
  table.concat(places), join(allocations), totals}
