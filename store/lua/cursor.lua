-- Moves a webhook's cursor, as MoveCursor in store/notices_cursor.go describes. Returns 1 if it has moved.
-- ARGV: the webhook, the cursor before and after, and the notice that must still be there or ''.
local lib, call = require('lib'), redis.call
local key, webhook, from, to, needed = lib.base .. 'cursors', ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local cursor = call('HGET', key, webhook) or ''
if cursor == to then return 1 end -- the reply was lost
local kept = needed == '' and cursor ~= ''
for _, entry in ipairs(kept and {} or call('LRANGE', lib.base .. 'notices', 0, -1)) do kept = kept or entry == needed end
if cursor ~= from or not kept then return 0 end
lib.allowWhenFull()
call('HSET', key, webhook, to)
return 1
