-- Returns a page of a run's writers, event ids or held events. ARGV: run, name, cursor.
return redis.call(ARGV[2] == 'seen' and 'ZSCAN' or 'HSCAN', require('lib').prefixOf(ARGV[1]) .. ARGV[2], ARGV[3], 'COUNT', 500)
