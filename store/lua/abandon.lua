-- Gives up the lost runs, and returns them. Takes abandon from history.lua.
call('UNLINK', KEYS[2]) -- first, so that a full Redis allows the rest
return abandon()
