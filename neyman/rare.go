package neyman

import "math"

// Rarer reports whether an event that k of n units have had is shown to be rarer
// than limit. If it is not, the chance that this ever says so is at most alpha.
// The test is exact, so unlike an interval it needs no minimum of events.
func Rarer(k, n int64, limit, alpha float64) bool {
	if limit >= 1 {
		return k < n
	}
	// A likelihood ratio for a lower rate is a supermartingale, as is a mean of them.
	shares := [...]float64{0.5, 0.1}
	var evidence float64
	for _, share := range shares {
		evidence += math.Exp(float64(k)*math.Log(share) + float64(n-k)*(math.Log1p(-share*limit)-math.Log1p(-limit)))
	}
	return evidence/float64(len(shares)) >= 1/alpha
}
