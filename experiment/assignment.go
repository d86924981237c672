package experiment

// An Assignment says who gives a unit its arm.
type Assignment string

const (
	// ByRedis has every unit that its host has not cached wait for Redis.
	ByRedis Assignment = "redis"
	// Local has a host answer at once if the unit's arm is the same in every stage,
	// and enrol it in the background.
	Local Assignment = "local"
)

// A Range holds every allocation that a run's stages have had, or may soon have.
// The zero Range holds none.
type Range struct{ Low, High float64 }

// With returns the narrowest range that holds r and the allocations.
func (r Range) With(allocations ...float64) Range {
	for _, p := range allocations {
		if r == (Range{}) {
			r.Low = p
		}
		r = Range{min(r.Low, p), max(r.High, p)}
	}
	return r
}

// Settles reports whether every allocation in the range gives a unit the same arm.
func (r Range) Settles(u Unit) bool { return u.Arm(r.Low) == u.Arm(r.High) }
