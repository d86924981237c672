-- Gives up the lost runs, and returns them.
require('lib').allowWhenFull()
return require('ledger').abandon()
