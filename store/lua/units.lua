-- Gives units, which are records that have been opened so that their totals can change.
--
-- After its header a record has a total for each slot, unclamped, as text with commas
-- between. A zero is left empty, and trailing commas are left off.
local lib, run, records, slots = require('lib'), require('run'), require('records'), require('slots')
local call, sub, format, formatOf = redis.call, string.sub, string.format, lib.formatOf

local ZEROS, EMPTY = {}, {}
for s = 1, #slots.all do ZEROS[s], EMPTY[s] = 0, '' end

local function noTotals() return {unpack(ZEROS)} end

local function totalsOf(record)
  local totals, s = {unpack(ZEROS)}, 0
  for field in string.gmatch(sub(record, 9), '([^,]*),?') do
    s = s + 1
    if field ~= '' then totals[s] = field + 0 end
  end
  return totals
end

-- withTotals returns a record's header with other totals after it.
local function withTotals(record, totals)
  local fields, last = {unpack(EMPTY)}, 0
  for s = 1, #totals do
    local total = totals[s]
    if total ~= 0 then fields[s], last = format(formatOf(total), total), s end
  end
  return sub(record, 1, 8) .. table.concat(fields, ',', 1, last)
end

-- find returns a key's unit. Its record is false if it has none, and its place and
-- enrolledAt are nil if it has not enrolled.
local function find(key)
  local bucket = run.bucketOf(key)
  local record = call('HGET', bucket, key)
  local place, enrolled = records.header(record)
  return {
    key = key, bucket = bucket, record = record, place = place, enrolledAt = place and run.startedAt + enrolled,
    totals = record and totalsOf(record) or noTotals(),
  }
end

-- save stores a unit's totals, if they have changed or it has no record yet.
local function save(unit)
  local record = withTotals(unit.record or records.NO_PLACE .. records.timeBytes(0), unit.totals)
  if record ~= unit.record then call('HSET', unit.bucket, unit.key, record) end
  unit.record = record
end

return {noTotals = noTotals, totalsOf = totalsOf, withTotals = withTotals, find = find, save = save}
