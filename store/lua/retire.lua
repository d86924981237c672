-- Gives the step that hides an experiment and ends all writes to it, so that its keys
-- can be freed a few at a time. It trusts no key to be sound.
local lib, ledger, call = require('lib'), require('ledger'), redis.call
local MAX_RUNS, GAP = 65536, 16

local function field(key, name)
  local read, value = pcall(call, 'HGET', key, name)
  return read and value
end

-- retire claims the flag for a delete or a restore, and returns its last run's number.
local function retire(token)
  local last, number = 0, 1
  while number <= math.min(last + GAP, MAX_RUNS) do
    local key = lib.prefixOf(number) .. 'run'
    local isHash, fields = pcall(call, 'HLEN', key)
    if isHash and fields > 0 then
      -- An unfinished restore has no salts, so its runs may yet come back.
      local salt = field(key, 'salt')
      if salt and token == 'delete' then ledger.remember(salt, ledger.ENDED) end
      call('HSET', key, 'state', 'deleted')
      last = number
    end
    number = number + 1
  end
  -- An interrupted delete has freed the first runs' keys.
  local claimed = tonumber(field(KEYS[1], 'run')) or 0
  if claimed > last and claimed <= MAX_RUNS then last = math.floor(claimed) end
  call('UNLINK', KEYS[1], lib.base .. 'report', lib.base .. 'notices', lib.base .. 'cursors')
  call('HSET', KEYS[1], 'format', '1', 'run', lib.text(last), 'busy', token)
  return last
end

return {field = field, retire = retire}
