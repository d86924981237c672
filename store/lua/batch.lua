-- Gives the settings of a batch, most of which type Batch in store/write.go describes. Times are in milliseconds.
-- Takes ARGV[6] to ARGV[10], which Batch.settings makes.
local sequence, follows, prompt, busy, offset, deadline, lease, maxStageAge, largestStage =
  string.match(ARGV[7], '(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+)')
return {
  writer = ARGV[6], sequence = sequence, follows = follows + 0, prompt = prompt == 'true', busy = busy == 'true',
  offset = offset + 0, deadline = deadline + 0,
  -- Only local assignment has a lease.
  lease = lease + 0, isLocal = lease ~= '0',
  -- A stage closes at this age. From this size on, it takes no more units from the hosts that knew it.
  maxStageAge = maxStageAge + 0, largestStage = largestStage,
  -- Few batches need these, so they stay text: an allocation for each segment, " STAGE=ALLOCATION/CLOSED" for each
  -- stage that the host knew, and the numbers of type heldLimits.
  allocations = ARGV[8], known = ARGV[9], heldLimits = ARGV[10],
}
