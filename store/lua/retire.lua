-- Hides an experiment and ends all writes to it, so that its keys can be freed
-- a few at a time. Returns the number of runs.
local runs = (call('HGET', KEYS[1], 'run') or 0) + 0
if runs == 0 then return 0 end
call('UNLINK', base .. 'report') -- first, so that a full Redis allows the rest
call('HSET', KEYS[1], 'busy', 'delete')
for number = 1, runs do call('HSET', base .. text(number) .. ':run', 'state', 'deleted') end
return runs
