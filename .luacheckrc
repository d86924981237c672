-- What Redis gives a script, and the rules that Go fills in.
-- TestLuacheck, in package store, runs the check.
std = 'lua51'
read_globals = {'redis', 'cjson', 'rules', 'KEYS', 'ARGV'}
max_line_length = 140
