-- Frees some of a run's buckets. With none left it frees the keys that are named
-- last, and returns 0. ARGV: run, the token of the delete or restore that has
-- claimed the flag or "" for a pruned run, names.
local lib, held = require('lib'), require('held')
local call, text, prefix = redis.call, lib.text, lib.prefixOf(ARGV[1])
local readable, run = pcall(call, 'HMGET', prefix .. 'run',
  'pruned', 'buckets', 'units', 'freed', 'held', 'unenrolled', 'id_buckets', 'ids')
if not readable then run = {} end
if call('HGET', KEYS[1], 'busy') ~= ARGV[2] and not (ARGV[2] == '' and run[1]) then return 0 end
lib.allowWhenFull()
-- A damaged count must not keep this going for ever.
local buckets = math.min(tonumber(run[2]) or 0, (tonumber(run[3]) or 2^20) + (tonumber(run[6]) or 0) + 1)
local idBuckets = math.min(tonumber(run[7]) or 0, (tonumber(run[8]) or 2^20) + 1)
local freed = math.max(0, tonumber(run[4]) or 0)
local upTo = math.min(freed + 500, buckets + idBuckets)
for i = freed, upTo - 1 do
  call('UNLINK', prefix .. (i < buckets and 'u:' .. text(buckets + i) or 'i:' .. text(idBuckets + i - buckets)))
end
if upTo > freed then call('HSET', prefix .. 'run', 'freed', text(upTo)) end
if upTo < buckets + idBuckets then return 1 end
for _, key in ipairs(held.everyKey(prefix, held.parse(prefix, run[5]), lib.clock(), 2)) do call('UNLINK', key) end
for i = 3, #ARGV do call('UNLINK', prefix .. ARGV[i]) end
return 0
