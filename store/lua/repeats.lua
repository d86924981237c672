-- Gives the check that makes a tracked event with an id count once.
local lib, run, buckets, ids = require('lib'), require('run'), require('buckets'), require('ids')
local call, seen, since = redis.call, run.prefix .. 'seen', run.now - 86400000
local importedIn = run.fields.id_buckets and buckets.locator(run.prefix, 'i', run.fields.id_buckets + 0)

-- Ids are kept for a day. Only so many go at once, so that a day's ids never expire in one call.
-- That is more than a batch can add, so that the set still shrinks.
local expired = math.min(call('ZCOUNT', seen, '-inf', lib.text(since)), 2 * rules.longestBatch)
if expired > 0 then call('ZREMRANGEBYRANK', seen, 0, expired - 1) end

local function isRepeat(key, id)
  local field = importedIn and ids.fieldOf(key, id)
  if field and call('HGET', importedIn(field), field) then return true end
  local at = call('ZSCORE', seen, id)
  return at and at + 0 > since
end

-- remember adds a half to the time of an event that will never count; see ids.lua.
local function remember(id, mayCount) call('ZADD', seen, run.nowText .. (mayCount and '' or '.5'), id) end

return {isRepeat = isRepeat, remember = remember}
