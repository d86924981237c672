-- Gives the one way to change the values that a unit has for percentiles, which keeps the histograms in step.
--
-- A unit has 3 bytes for each such event: its metric, and the code of its value. Each field of the run's
-- histograms is one band, as internal/terms/histograms.go describes. A band has 6 bytes for each cell, and
-- may lack the last cells if they are 0. Both are big-endian.
local run, rows, records, values = require('run'), require('rows'), require('records'), require('values')
local call, byte, char, sub, format, floor = redis.call, string.byte, string.char, string.sub, string.format, math.floor
local codeOf, bandOf, GROUPS, PLACES, key = values.codeOf, values.bandOf, rules.groups, rows.PLACES, run.prefix .. 'histograms'

-- Amounts gather here until the script ends, so that a band is rewritten only once. Each band
-- has its field's name, its amounts by cell from 1, and the list of the cells that have one.
local bands = {}

local function addToCell(band, cell, amount)
  local amounts = band.amounts
  if not amounts[cell] then amounts[cell], band.cells[#band.cells + 1] = 0, cell end
  amounts[cell] = amounts[cell] + amount
end

-- A batch has many events for each place, so its segment and the weight of its events are kept.
local segments, weights = {}, {}

local function learn(place)
  local stage = rows.stage(floor(place / PLACES))
  segments[place] = stage[rows.SEGMENT] + 0
  weights[place] = floor(rules.weightScale / require('arms').chance(stage, place % PLACES) + 0.5)
end

-- weigh adds an event to its histogram or, with sign = -1, takes it out.
local function weigh(unit, metric, code, sign)
  local place, first = unit.place, bandOf(code)
  if not weights[place] then learn(place) end
  local id, weight = ((metric * 256 + segments[place]) * 256 + place % PLACES) * 65536 + first, sign * weights[place]
  bands[id] = bands[id] or {field = format('%d:%d:%d:%d', metric, segments[place], place % PLACES, first), amounts = {}, cells = {}}
  addToCell(bands[id], byte(unit.key, 12) % GROUPS + 1, weight)
  addToCell(bands[id], GROUPS + code - first + 1, weight)
end

local function olderValues(unit) return call('HGET', (run.bucketOf(unit.key)), records.olderField(unit.key)) or '' end

-- Each event rewrites its unit's record. So once a record has this many, they join the unit's older ones.
local MOST_IN_RECORD = 32

-- add gives an enrolled unit one more event.
local function add(unit, slot, value)
  local code, clamped = codeOf(value)
  if clamped then run.count(format('%s:%d:%d', clamped, slot.metric, unit.place % PLACES)) end
  local latest = unit.values or ''
  if #latest >= 3 * MOST_IN_RECORD then
    call('HSET', unit.bucket, records.olderField(unit.key), olderValues(unit) .. latest)
    latest = ''
  end
  unit.values = latest .. char(slot.metric, (code - code % 256) / 256, code % 256)
  weigh(unit, slot.metric, code, 1)
end

-- weighAll adds all the events that a unit already has or, with sign = -1, takes them out.
local function weighAll(unit, sign)
  local all = olderValues(unit) .. unit.values
  for i = 1, #all, 3 do
    local metric, high, low = byte(all, i, i + 2)
    weigh(unit, metric, high * 256 + low, sign)
  end
end

-- cellPlus returns the bytes of a stored cell with an amount added.
local function cellPlus(stored, cell, amount)
  local a, b, c, d, e, f = byte(stored, 6 * cell - 5, 6 * cell)
  local sum = ((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f + amount
  -- Only a damaged histogram can go below 0.
  if sum < 0 then sum = 0 end
  local low, middle, high = sum % 2^16, (sum % 2^32 - sum % 2^16) / 2^16, (sum % 2^48 - sum % 2^32) / 2^32
  return char((high - high % 256) / 256, high % 256, (middle - middle % 256) / 256, middle % 256, (low - low % 256) / 256, low % 256)
end

run.beforeSave(function()
  for _, band in pairs(bands) do
    local stored, cells, pieces, copied = call('HGET', key, band.field) or '', band.cells, {}, 0
    table.sort(cells)
    if #stored < 6 * cells[#cells] then stored = stored .. string.rep('\0', 6 * cells[#cells] - #stored) end
    for i = 1, #cells do
      local cell = cells[i]
      pieces[2 * i - 1], pieces[2 * i] = sub(stored, copied + 1, 6 * cell - 6), cellPlus(stored, cell, band.amounts[cell])
      copied = 6 * cell
    end
    pieces[#pieces + 1] = sub(stored, copied + 1)
    call('HSET', key, band.field, table.concat(pieces))
  end
end)

return {add = add, weighAll = weighAll}
