-- The state of one batch, which the files after this one share. Takes names from
-- lib.lua, units.lua and slots.lua.
local runKey, unitPrefix = prefix .. 'run', prefix .. 'u:'
local FIELDS = {'salt', 'format', 'state', 'started_at', 'changed_at', 'buckets', 'units', 'stages', 'revision', 'version',
  'published', 'published_at', 'plan', 'stamped', 'held', 'backlog_until', 'written_at', 'stepped_from', 'stepped_to',
  'unenrolled', 'ids', 'id_buckets', 'pruned'}
local run = {}
for i, value in ipairs(call('HMGET', runKey, unpack(FIELDS))) do run[FIELDS[i]] = value end
if run.salt ~= ARGV[2] or run.state == 'deleted' then return {} end
if not FORMATS[run.format] then return redis.error_reply('CLIPSMT the run has format version ' .. run.format) end

local now, state, startedAt, changedAt = clock(), run.state, run.started_at + 0, run.changed_at + 0
local buckets, units, stageCount = run.buckets + 0, run.units + 0, run.stages + 0
local width = widthOf(buckets)

local function bucketKey(key) return unitPrefix .. format('%d', bucketOf(key, buckets, width)) end

local counts = {}
local function count(name, n) counts[name] = (counts[name] or 0) + (n or 1) end

local edited = {}
local function setRun(field, value) run[field], edited[field] = value, true end

local function saveCounts()
  for name, amount in pairs(counts) do call('HINCRBY', prefix .. 'health', name, text(amount)) end
end

-- saveRun counts a write, and stamps the pages of stages that it changed with its
-- version, so that a reader need fetch only those. The time tells this version
-- from the same one before a failover.
local function saveRun(pages)
  setRun('version', run.version + 1)
  setRun('stamped', (run.stamped or 0) + 1)
  local fields, stamps, stamp = {}, {}, text(run.version) .. ' ' .. text(now)
  for field in pairs(edited) do fields[#fields + 1], fields[#fields + 2] = field, text(run[field]) end
  call('HSET', runKey, unpack(fields))
  for page in pairs(pages) do stamps[#stamps + 1], stamps[#stamps + 2] = text(page), stamp end
  if stamps[1] then call('HSET', prefix .. 'stamps', unpack(stamps)) end
end
