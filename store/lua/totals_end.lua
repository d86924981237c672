-- Ends what totals_begin.lua began, with the names that the files after it may use.
return {track = track, claim = claimEvents, merge = merge, add = addTotals, withdraw = withdraw, save = function()
  saveClamped()
  saveHeld()
end}
end

local loaded
local function unitTotals()
  loaded = loaded or loadTotals()
  return loaded
end
