-- The state of one batch, which the files after this one share. Takes names from
-- lib.lua, units.lua and slots.lua.
local runKey, unitPrefix = prefix .. 'run', prefix .. 'u:'
local FIELDS = {'salt', 'format', 'state', 'started_at', 'changed_at', 'buckets', 'units', 'stages', 'revision', 'version',
  'published', 'published_at', 'plan', 'stamped', 'held', 'backlog_until', 'written_at', 'stepped_from', 'stepped_to',
  'unenrolled', 'ids', 'id_buckets', 'pruned'}
local BUCKETS, UNITS, STAGES, REVISION, VERSION, PUBLISHED, PUBLISHED_AT, PLAN = 6, 7, 8, 9, 10, 11, 12, 13
local STAMPED, HELD, BACKLOG_UNTIL, WRITTEN_AT, STEPPED_FROM, STEPPED_TO = 14, 15, 16, 17, 18, 19
local UNENROLLED, IDS, ID_BUCKETS, PRUNED = 20, 21, 22, 23
local run = call('HMGET', runKey, unpack(FIELDS))
if run[1] ~= ARGV[2] or run[3] == 'deleted' then return {} end
if not FORMATS[run[2]] then return redis.error_reply('CLIPSMT the run has format version ' .. run[2]) end

local now, state, startedAt, changedAt = clock(), run[3], run[4] + 0, run[5] + 0
local buckets, units, stageCount = run[BUCKETS] + 0, run[UNITS] + 0, run[STAGES] + 0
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
  setRun(VERSION, run[VERSION] + 1)
  setRun(STAMPED, (run[STAMPED] or 0) + 1)
  local fields, stamps, stamp = {}, {}, text(run[VERSION]) .. ' ' .. text(now)
  for field in pairs(edited) do fields[#fields + 1], fields[#fields + 2] = FIELDS[field], text(run[field]) end
  call('HSET', runKey, unpack(fields))
  for page in pairs(pages) do stamps[#stamps + 1], stamps[#stamps + 2] = text(page), stamp end
  if stamps[1] then call('HSET', prefix .. 'stamps', unpack(stamps)) end
end
