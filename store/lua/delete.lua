-- Begins a delete, unless the experiment has a later format. Returns that format,
-- the last run's number, and whether there was a meta key.
local lib, retire = require('lib'), require('retire')
local version = tonumber(retire.field(KEYS[1], 'format')) or 1
if version > 1 and not lib.knowsFormat(version) then return {version} end
lib.allowWhenFull()
local readable, fields = pcall(redis.call, 'HLEN', KEYS[1])
return {1, retire.retire('delete'), readable and math.min(fields, 1) or 1}
