-- Gives units, which are records that have been opened so that their totals can change.
--
-- After its header a record has a byte for each of its groups, and then a total for each slot, unclamped, as text with commas
-- between. A zero is left empty, and trailing commas are left off. If the unit has
-- values for percentiles, a semicolon and the latest of those come last. histograms.lua describes them.
local lib, run, records, slots = require('lib'), require('run'), require('records'), require('slots')
local call, sub, format, formatOf = redis.call, string.sub, string.format, lib.formatOf

local ZEROS, EMPTY, keepsValues = {}, {}, false
for s = 1, #slots.all do
  ZEROS[s], EMPTY[s] = 0, ''
  if slots.all[s].keepsValues then keepsValues = true end
end

local function noTotals() return {unpack(ZEROS)} end

-- groupsEnd returns the place of a record's last byte before its totals.
local function groupsEnd(record)
  local last = 8
  while (string.byte(record, last + 1) or 0) >= rules.groupMark do last = last + 1 end
  return last
end

-- totalsOf also returns the record's values, or nil if it has none.
local function totalsOf(record)
  local totals, s, mark = {unpack(ZEROS)}, 1, keepsValues and #record > 8 and string.find(record, ';', 9, true)
  for commas, field in string.gmatch(sub(record, groupsEnd(record) + 1, mark and mark - 1 or -1), '(,*)([^,]+)') do
    s = s + #commas
    totals[s] = field + 0
  end
  return totals, mark and sub(record, mark + 1) or nil
end

-- withTotals returns a record's header and groups with other totals and values after it.
local function withTotals(record, totals, values)
  local fields, last = {unpack(EMPTY)}, 0
  for s = 1, #totals do
    local total = totals[s]
    if total ~= 0 then fields[s], last = format(formatOf(total), total), s end
  end
  local start = sub(record, 1, groupsEnd(record))
  if values then return start .. table.concat(fields, ',', 1, last) .. ';' .. values end
  return start .. table.concat(fields, ',', 1, last)
end

-- find returns a key's unit. Its record is false if it has none, and its place and
-- enrolledAt are nil if it has not enrolled.
local function find(key)
  local bucket = run.bucketOf(key)
  local record = call('HGET', bucket, key)
  local place, enrolled = records.header(record)
  local totals, values = totalsOf(record or '')
  return {
    key = key, bucket = bucket, record = record, place = place, enrolledAt = place and run.startedAt + enrolled,
    totals = totals, values = values,
  }
end

-- save stores a unit's totals, if they have changed or it has no record yet.
local function save(unit)
  local record = withTotals(unit.record or records.NO_PLACE .. records.timeBytes(0), unit.totals, unit.values)
  if record ~= unit.record then call('HSET', unit.bucket, unit.key, record) end
  unit.record = record
end

return {noTotals = noTotals, totalsOf = totalsOf, withTotals = withTotals, find = find, save = save}
