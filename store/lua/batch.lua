-- The state of one batch, which the files after this one share. ARGV[1] is the
-- run's number, and ARGV[2] its salt. Takes names from lib.lua and units.lua.
local prefix = base .. ARGV[1] .. ':'
local runKey, run = prefix .. 'run', {}

local function readRun(...)
  local fields = {...}
  for i, value in ipairs(call('HMGET', runKey, ...)) do run[fields[i]] = run[fields[i]] or value end
end

readRun('salt', 'format', 'state', 'started_at', 'buckets', 'units', 'unenrolled', 'stages', 'revision', 'version', 'stamped',
  'published', 'published_at', 'plan', 'written_at', 'held_at')
if run.salt ~= ARGV[2] or run.state == 'deleted' then return {} end
if not FORMATS[run.format] then return redis.error_reply('CLIPSMT the run has format version ' .. run.format) end

local now, state, startedAt = clock(), run.state, run.started_at + 0
local buckets, units, stageCount = run.buckets + 0, run.units + 0, run.stages + 0
local width = widthOf(buckets)

-- Every new string costs a fifth of a Redis command, so a bucket's name is made in one step.
local function bucketNames(tree) return string.gsub(prefix, '%%', '%%%%') .. tree .. ':%d' end
local unitBuckets = bucketNames('u')
local function bucketKey(key) return format(unitBuckets, bucketOf(key, buckets, width)) end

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
  run.version = run.version + 1
  local version = text(run.version)
  local fields, stamp = {'version', version, 'stamped', text((run.stamped or 0) + 1)}, version .. ' ' .. text(now)
  for field in pairs(edited) do fields[#fields + 1], fields[#fields + 2] = field, text(run[field]) end
  call('HSET', runKey, unpack(fields))
  for page in pairs(pages) do call('HSET', prefix .. 'stamps', text(page), stamp) end
end
