-- Erases the unit whose key is ARGV[5], and takes it out of the sums.
local key = ARGV[5]
local bucket = bucketKey(key)
local record = call('HGET', bucket, key)
call('UNLINK', KEYS[2]) -- first, so that a full Redis allows the rest
readRun('held')
for _, name in ipairs(heldNames(heldParts(run.held), now, 2)) do call('HDEL', prefix .. name, key) end
if not record then return {0} end
call('HDEL', bucket, key)
if not isEnrolled(record) then return {1} end

removeUnit(record)
saveClamped()
local _, pages = saveRows()
call('HINCRBY', prefix .. 'health', 'forgotten', 1)
call('HINCRBY', prefix .. 'health', 'itemised:forgotten', 1)
saveRun(pages)
return {1}
