-- Which runs this Redis has had, and which it lacks though hosts wait for them.
-- Takes call, sub and base from lib.lua.
--
-- The hash outlives a delete, which is how a deleted run is told from a lost
-- one. Its fields are the starts of salts; a value other than HAD describes a
-- lost run.
local historyKey, HAD = 'clipsmt:runs:' .. sub(base, 9, -2), 'had'

local function historyField(salt) return sub(salt, 1, 12) end
local function remember(salt) call('HSET', historyKey, historyField(salt), HAD) end

-- lostRuns returns the fields and values of the lost runs, alternating.
local function lostRuns()
  local entries, lost = call('HGETALL', historyKey), {}
  for i = 1, #entries, 2 do
    if entries[i + 1] ~= HAD then lost[#lost + 1], lost[#lost + 2] = entries[i], entries[i + 1] end
  end
  return lost
end

-- abandon makes the lost runs deleted ones, and returns them.
local function abandon()
  local lost = lostRuns()
  for i = 1, #lost, 2 do remember(lost[i]) end
  return lost
end
