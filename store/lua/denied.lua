-- Returns the commands that the plugin's scripts need and this user may not run.
local denied = {}
if not redis.acl_check_cmd then return denied end
for _, words in ipairs({
  {'TIME'}, {'HGET', 0}, {'HMGET', 0}, {'HGETALL'}, {'HLEN'}, {'HSET', 0, 0}, {'HSETNX', 0, 0}, {'HINCRBY', 0, 0},
  {'UNLINK'}, {'PEXPIRE', 0}, {'ZADD', 0, 0}, {'ZSCORE', 0}, {'ZCOUNT', 0, 0}, {'ZREMRANGEBYRANK', 0, 0},
  {'GET'}, {'SET', 0}, {'RPUSH', 0}, {'LTRIM', 0, 0}, {'LRANGE', 0, 0},
}) do
  if words[1] ~= 'TIME' then table.insert(words, 2, KEYS[1]) end
  if not redis.acl_check_cmd(unpack(words)) then denied[#denied + 1] = words[1] end
end
for _, name in ipairs({'EVAL', 'EVALSHA'}) do
  if not redis.acl_check_cmd(name, '', '1', KEYS[1]) then denied[#denied + 1] = name end
end
return denied
