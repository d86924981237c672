-- Frees some of a retired or pruned run's buckets. With none left it frees the
-- keys named after ARGV[1], the run's number, and returns 0.
local prefix = base .. ARGV[1] .. ':'
local run = call('HMGET', prefix .. 'run', 'state', 'pruned', 'buckets', 'freed')
if run[1] ~= 'deleted' and not run[2] then return 0 end
local buckets, freed = (run[3] or 0) + 0, (run[4] or 0) + 0
local upTo = math.min(freed + 500, buckets)
for i = freed, upTo - 1 do call('UNLINK', prefix .. 'u:' .. text(buckets + i)) end
if upTo > freed then call('HSET', prefix .. 'run', 'freed', text(upTo)) end
if upTo < buckets then return 1 end
for minutesAgo = 0, 2 do call('UNLINK', heldKey(prefix, clock(), minutesAgo)) end
for i = 2, #ARGV do call('UNLINK', prefix .. ARGV[i]) end
return 0
