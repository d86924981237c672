-- Gives a flag's ledger: which runs this Redis has had, and which it lacks though hosts wait for them.
--
-- The hash outlives a delete, which is how a deleted run is told from a lost
-- one. Its fields are the starts of salts. A value is HAD, ENDED for a run that
-- was deleted or abandoned, or else the description of a lost run.
local call, key = redis.call, 'clipsmt:runs:' .. string.sub(require('lib').base, 9, -2)
local HAD, ENDED = 'had', 'ended'

local function recall(salt) return call('HGET', key, string.sub(salt, 1, 12)) end
local function remember(salt, value) call('HSET', key, string.sub(salt, 1, 12), value) end

-- keep undoes the expiry that a delete has set. The ACLs have no PERSIST.
local function keep()
  local entries = call('HGETALL', key)
  call('UNLINK', key)
  for i = 1, #entries, 2 do remember(entries[i], entries[i + 1]) end
end

-- lostRuns returns the fields and values of the lost runs, alternating.
local function lostRuns()
  local entries, lost = call('HGETALL', key), {}
  for i = 1, #entries, 2 do
    local value = entries[i + 1]
    if value ~= HAD and value ~= ENDED then lost[#lost + 1], lost[#lost + 2] = entries[i], value end
  end
  return lost
end

-- abandon ends the lost runs, and returns them.
local function abandon()
  local lost = lostRuns()
  for i = 1, #lost, 2 do remember(lost[i], ENDED) end
  return lost
end

return {key = key, HAD = HAD, ENDED = ENDED, recall = recall, remember = remember, keep = keep, lostRuns = lostRuns, abandon = abandon}
