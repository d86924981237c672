-- Returns the lost runs.
return require('ledger').lostRuns()
