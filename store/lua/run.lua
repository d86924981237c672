-- Gives the run that a script writes to, and saves the changes to its fields and counters in one step.
-- Takes ARGV[1], the run's number, and ARGV[2], its salt.
--
-- If the run cannot be written to, this gives only refusal, which the script must return at once.
local lib, buckets = require('lib'), require('buckets')
local call, text = redis.call, lib.text
local prefix = lib.prefixOf(ARGV[1])
local key = prefix .. 'run'

-- fields has the run's fields, with false for one that it lacks. Those that every write
-- needs are read together, and any other when it is first used.
local salt, format, state, startedAt, bucketCount, units, unenrolled, stages,
  revision, version, stamped, published, publishedAt, plan, writtenAt, joinings = unpack(call('HMGET', key,
  'salt', 'format', 'state', 'started_at', 'buckets', 'units', 'unenrolled', 'stages',
  'revision', 'version', 'stamped', 'published', 'published_at', 'plan', 'written_at', 'joinings'))
local fields = {
  buckets = bucketCount, units = units, unenrolled = unenrolled, stages = stages, revision = revision, version = version,
  stamped = stamped, published = published, published_at = publishedAt, plan = plan, written_at = writtenAt, joinings = joinings,
}
setmetatable(fields, {__index = function(_, name)
  local value = call('HGET', key, name)
  fields[name] = value
  return value
end})

if salt ~= ARGV[2] or state == 'deleted' then return {refusal = {}} end
if not lib.knowsFormat(format) then
  return {refusal = redis.error_reply('CLIPSMT the run has format version ' .. format)}
end

local now, edited, counts, savers, changedPages = lib.clock(), {}, {}, {}, {}
local nowText = text(now)

local function set(name, value) fields[name], edited[name] = value, true end

-- count adds to a counter in the run's health.
local function count(name, n) counts[name] = (counts[name] or 0) + (n or 1) end

-- beforeSave is for a file that gathers changes of its own. They are saved before the rows are.
local function beforeSave(saver) savers[#savers + 1] = saver end

-- The mean number of units in a bucket. One that is about to split has twice
-- as many. Redis searches a compact bucket in order, so a small one is quicker.
local UNITS_A_BUCKET = 20

-- growBuckets must come after the last use of bucketOf, which it puts out of date.
local function growBuckets()
  local after = buckets.grow(prefix, 'u', fields.buckets + 0, (fields.units + (fields.unenrolled or 0)) / UNITS_A_BUCKET)
  if after > fields.buckets + 0 then set('buckets', after) end
end

-- save returns what rows.save does. It also counts a write, and stamps the pages of stages that changed with its
-- version, so that a reader need fetch only those. The time tells this version from the same one before a failover.
local function save(rows)
  for _, saver in ipairs(savers) do saver() end
  local totals = rows.save()
  for name, amount in pairs(counts) do call('HINCRBY', prefix .. 'health', name, text(amount)) end
  fields.version = text(fields.version + 1)
  local entries = {'version', fields.version, 'stamped', text((fields.stamped or 0) + 1)}
  for name in pairs(edited) do entries[#entries + 1], entries[#entries + 2] = name, text(fields[name]) end
  call('HSET', key, unpack(entries))
  for page in pairs(changedPages) do call('HSET', prefix .. 'stamps', text(page), fields.version .. ' ' .. nowText) end
  return totals
end

return {
  prefix = prefix, now = now, nowText = nowText, state = state, startedAt = startedAt + 0, fields = fields,
  bucketOf = buckets.locator(prefix, 'u', fields.buckets + 0), growBuckets = growBuckets,
  changedPages = changedPages, set = set, count = count, beforeSave = beforeSave, save = save,
}
