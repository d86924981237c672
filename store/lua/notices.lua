-- Gives the storing of notices. A flag keeps its latest ones in a list, whose entries are "NUMBER TIME JSON".
local lib, call = require('lib'), redis.call
local key = lib.base .. 'notices'

local function append(now, json)
  local last = call('LRANGE', key, -1, -1)[1] or ''
  local number = (string.match(last, '^%d+') or 0) + 1
  call('RPUSH', key, lib.join({number, now, json}))
  call('LTRIM', key, -rules.keptNotices, -1)
end

-- post stores the notices that a run has not had before. lines has a line "ID JSON" for each.
local function post(prefix, now, lines)
  for id, json in string.gmatch(lines, '([^ \n]+) ([^\n]+)') do
    -- A damaged key must not stand in the way of a stop.
    pcall(function()
      if call('HSETNX', prefix .. 'health', 'notice:' .. id, lib.text(now)) == 1 then append(now, json) end
    end)
  end
end

return {post = post}
