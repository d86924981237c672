-- Returns the lost runs. Takes lostRuns from history.lua.
return lostRuns()
