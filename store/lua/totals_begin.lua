-- The files from here to totals_end.lua are about a unit's totals. Defining all of that
-- costs a fifth of a small write, so it is left to a function that a batch of plain
-- enrolments never calls. That also keeps within the embedded Redis's limit on locals.
local function loadTotals()
readRun('held', 'backlog_until', 'stepped_from', 'stepped_to', 'id_buckets')
