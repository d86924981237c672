package simulate

// BreakWeights makes the estimator take every stage for a 50/50 one.
func BreakWeights(c *Config) { c.weighAs = func(float64) float64 { return 0.5 } }
