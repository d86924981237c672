-- Puts the line ARGV[1] first in the revision key, which keeps ARGV[2] lines.
local lines = {ARGV[1]}
for line in string.gmatch(redis.call('GET', KEYS[1]) or '', '[^\n]+') do
  if #lines < ARGV[2] + 0 then lines[#lines + 1] = line end
end
-- Deleting the key first lets a full Redis set it.
redis.call('UNLINK', KEYS[1])
return redis.call('SET', KEYS[1], table.concat(lines, '\n'))
