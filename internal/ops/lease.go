package ops

import "time"

// Lease is how long a host may go on answering locally, from when it last asked
// whether the range of a run's allocations had changed. Hosts of every release that
// share a run rely on it: never lengthen it.
const Lease = time.Second
