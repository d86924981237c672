-- The state of one batch: what enrol.lua, track.lua and write.lua share.
local runKey, unitPrefix = prefix .. 'run', prefix .. 'u:'
local run = call('HMGET', runKey, 'salt', 'format', 'state', 'started_at', 'changed_at',
  'buckets', 'units', 'stages', 'revision', 'version', 'published', 'published_at', 'plan')
if run[1] ~= ARGV[2] or run[3] == 'deleted' then return {} end
if run[2] ~= '1' then return redis.error_reply('CLIPSMT the run has format version ' .. run[2]) end

local now, state, startedAt, changedAt = clock(), run[3], run[4] + 0, run[5] + 0
local buckets, units, stageCount = run[6] + 0, run[7] + 0, run[8] + 0
local width = widthOf(buckets)

local function bucketKey(key) return unitPrefix .. format('%d', bucketOf(key, buckets, width)) end

local counts = {}
local function count(name, n) counts[name] = (counts[name] or 0) + (n or 1) end
