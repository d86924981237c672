-- Sets the revision key to ARGV[1]. Deleting it first lets a full Redis do so.
redis.call('UNLINK', KEYS[1])
return redis.call('SET', KEYS[1], ARGV[1])
