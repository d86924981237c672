-- Begins a delete, unless the experiment has a later format. Returns that format,
-- the last run's number, and whether there was a meta key. Takes names from retire.lua.
local version = tonumber(field(KEYS[1], 'format')) or 1
if version > 1 and not FORMATS[text(version)] then return {version} end
call('UNLINK', KEYS[2]) -- first, so that a full Redis allows the rest
local readable, fields = pcall(call, 'HLEN', KEYS[1])
return {1, retire('delete'), readable and math.min(fields, 1) or 1}
