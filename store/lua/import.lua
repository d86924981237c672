-- Counts rows of a file, each at most once. Go has worked out which slots each is
-- for. From ARGV[5] on a row is three arguments: its name, which is its unit's key, its
-- id and a check byte; its slots, a byte each; its value. Returns 1 for each row that
-- counted, and 0 for the rest.
-- Takes names from units.lua, batch.lua, rows.lua, slots.lua, sums.lua, split.lua, outcomes.lua and ids.lua.
readRun('pruned', 'ids', 'id_buckets')
if run.pruned then return {} end
local IDS_A_BUCKET = 40
local ids, idBuckets, added = (run.ids or 0) + 0, (run.id_buckets or 1) + 0, {}

-- One unit is open at a time. Its place is false if it is not enrolled.
local key, record, place, enrolled, totals, edits

local function closeUnit()
  if not edits then return end
  if not record then setRun('unenrolled', (run.unenrolled or 0) + 1) end
  call('HSET', bucketKey(key), key, withValues(record or NO_PLACE .. timeBytes(0), totals))
end

local function openUnit(unit)
  closeUnit()
  key, record, place, edits = unit, call('HGET', bucketKey(unit), unit), false, false
  totals = values(record or '', SLOTS)
  if isEnrolled(record) then place, enrolled = header(record) end
end

local function addRow(id, check, targets, value)
  local isOutcome = byte(targets) > K
  if isOutcome and (not place or wasTracked(prefix, id)) then return 0 end
  local bucket, field = placeOfID(prefix, idBuckets, key, id)
  if call('HSETNX', bucket, field, check) == 0 then return 0 end
  ids, edits = ids + 1, true
  for _, s in ipairs({byte(targets, 1, -1)}) do
    if isOutcome then
      addOutcome(place, enrolled, totals, s, value)
    elseif place then
      setTotal(place, totals, s, grown(s, totals[s], value))
    else
      totals[s] = grown(s, totals[s], value)
    end
  end
  if isOutcome then countEvent() end
  return 1
end

for i = 5, #ARGV, 3 do
  if sub(ARGV[i], 1, 12) ~= key then openUnit(sub(ARGV[i], 1, 12)) end
  added[#added + 1] = addRow(sub(ARGV[i], 13, 24), sub(ARGV[i], 25), ARGV[i + 1], ARGV[i + 2] + 0)
end
closeUnit()

if ids > (run.ids or 0) + 0 then
  saveClamped()
  local _, pages = saveRows()
  setRun('ids', ids)
  setRun('id_buckets', splitBuckets(bucketNames('i'), idBuckets, ids / IDS_A_BUCKET))
  splitUnits()
  saveCounts()
  saveRun(pages)
end
return added
