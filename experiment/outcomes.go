package experiment

// Outcomes says what became of each metric's events in Redis.
type Outcomes struct{}
