-- Claims a flag for a restore, hidden from readers. ARGV: runs, the restore's token.
if call('HGET', KEYS[1], 'busy') == ARGV[2] then return 1 end -- the reply was lost
if call('HGET', KEYS[1], 'run') then return 0 end
call('HSET', KEYS[1], 'format', '1', 'run', ARGV[1], 'busy', ARGV[2])
return 1
