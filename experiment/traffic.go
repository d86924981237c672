package experiment

// Traffic is what hosts saw of a run's evaluations and events, beyond its [Counters].
type Traffic struct{}
