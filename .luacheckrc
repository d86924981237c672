-- What Redis gives a script. TestLuacheck, in package store, runs the check.
std = 'lua51'
read_globals = {'redis', 'cjson', 'KEYS', 'ARGV'}
max_line_length = 140
