-- Reads a key that never exists: a declared one if ARGV[1] is empty, and
-- otherwise an undeclared one in the same slot.
redis.call('GET', KEYS[2] .. ARGV[1])
return 1
