-- Returns a unit's record and its stage's row, 0 if there is no such unit, or
-- nothing if there is no such run. ARGV: run, salt, key.
local prefix, key = base .. ARGV[1] .. ':', ARGV[3]
local run = call('HMGET', prefix .. 'run', 'salt', 'buckets')
if run[1] ~= ARGV[2] then return {} end
local buckets = run[2] + 0
local record = call('HGET', prefix .. 'u:' .. text(bucketOf(key, buckets, widthOf(buckets))), key)
if not isEnrolled(record) then return {0} end
return {record, call('HGET', prefix .. 'stages', text(floor(header(record) / 2)))}
