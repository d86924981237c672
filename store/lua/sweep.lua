-- Frees some of the keys that match a pattern, all but the meta key, while a delete
-- or restore has claimed the flag. ARGV: its token, the pattern, a cursor. Returns
-- the next cursor and the number of keys, or nothing if this user may not SCAN.
local call = redis.call
if call('HGET', KEYS[1], 'busy') ~= ARGV[1] then return {'0', 0} end
if redis.acl_check_cmd and not redis.acl_check_cmd('SCAN', '0') then return {} end
require('lib').allowWhenFull()
local allowed, page = pcall(call, 'SCAN', ARGV[3], 'MATCH', ARGV[2], 'COUNT', 1000)
if not allowed then return {} end
local freed = 0
for _, key in ipairs(page[2]) do
  if key ~= KEYS[1] then freed = freed + call('UNLINK', key) end
end
return {page[1], freed}
