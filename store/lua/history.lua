-- Which runs this Redis has had, and which it lacks though hosts wait for them.
-- Takes call, sub and base from lib.lua.
--
-- The hash outlives a delete, which is how a deleted run is told from a lost
-- one. Its fields are the starts of salts. A value is HAD, ENDED for a run that
-- was deleted or abandoned, or else the description of a lost run.
local historyKey, HAD, ENDED = 'clipsmt:runs:' .. sub(base, 9, -2), 'had', 'ended'

local function historyField(salt) return sub(salt, 1, 12) end
local function remember(salt, value) call('HSET', historyKey, historyField(salt), value) end

-- keepHistory undoes the expiry that a delete has set. The ACLs have no PERSIST.
local function keepHistory()
  local entries = call('HGETALL', historyKey)
  call('UNLINK', historyKey)
  for i = 1, #entries, 2 do remember(entries[i], entries[i + 1]) end
end

-- lostRuns returns the fields and values of the lost runs, alternating.
local function lostRuns()
  local entries, lost = call('HGETALL', historyKey), {}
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
