-- Erases the unit whose key is ARGV[4], and takes it out of the sums.
local key = ARGV[4]
local bucket = bucketKey(key)
local record = call('HGET', bucket, key)
call('UNLINK', KEYS[2]) -- first, so that a full Redis allows the rest
for _, name in ipairs(heldNames(heldParts(run.held), now, 2)) do call('HDEL', prefix .. name, key) end
if not record then return {0} end
call('HDEL', bucket, key)
if not isEnrolled(record) then return {1} end

local place, totals = header(record), values(record, SLOTS)
for s = SLOTS, 1, -1 do setTotal(place, totals, s, 0) end
addUnits(place, -1)
local _, pages = saveRows()
call('HINCRBY', prefix .. 'health', 'forgotten', 1)
call('HINCRBY', prefix .. 'health', 'itemised:forgotten', 1)
saveRun(pages)
return {1}
