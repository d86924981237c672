package neyman

import "math"

// LagBuckets is the number of buckets in [Lags]. The last takes all longer lags.
const LagBuckets = 160

// LagBucket returns the bucket of a lag. There are four to each doubling.
func LagBucket(lag float64) int {
	return min(int(4*math.Log2(max(lag, 0)+1)), LagBuckets-1)
}

// Lags counts each arm's units by how long after their enrolment their outcome
// first left 0. The index is a [LagBucket].
type Lags struct{ Control, Treatment [LagBuckets]int64 }

// An AgedStage is a stage's sums as they stand, pending outcomes counting as 0.
type AgedStage struct {
	Arms
	// Joint is as in [Scorer.AddJoint].
	Joint *Joint
	// Age is the time since its latest enrolment, in the same units as the lags.
	Age float64
}

// Arrival says how soon outcomes arrive. In the zero Arrival none is ever late.
type Arrival struct {
	// pending is, by arm and bucket, the share of outcomes that come later still.
	pending [2][LagBuckets]float64
	// buckets is the number of them in which anything is pending.
	buckets int
}

// Arrival estimates how soon outcomes arrive, given all of a run's stages. Only
// old units can have shown a long lag, so each of those counts for more.
func (l *Lags) Arrival(stages []AgedStage) (a Arrival) {
	counts := [2]*[LagBuckets]int64{&l.Control, &l.Treatment}
	var outcomes [2]float64
	for arm := range counts {
		for b, k := range counts[arm] {
			if k > 0 {
				outcomes[arm], a.buckets = outcomes[arm]+float64(k), max(a.buckets, b)
			}
		}
	}
	if a.buckets == 0 {
		return a
	}
	var byAge [2][LagBuckets]int64
	var units [2]int64
	for i := range stages {
		s := &stages[i]
		b := min(LagBucket(s.Age), a.buckets)
		byAge[0][b], byAge[1][b] = byAge[0][b]+s.Control.N, byAge[1][b]+s.Treatment.N
		units[0], units[1] = units[0]+s.Control.N, units[1]+s.Treatment.N
	}
	for arm := range counts {
		var oldEnough int64
		var later float64
		for b := a.buckets; b >= 0; b-- {
			a.pending[arm][b], oldEnough = later, oldEnough+byAge[arm][b]
			// The floor keeps a few very early units from speaking for all.
			later += float64(counts[arm][b]) / float64(max(oldEnough, units[arm]/10, 1))
		}
		for b := 0; b < a.buckets && later > 0; b++ {
			a.pending[arm][b] /= later
		}
	}
	// An arm with few outcomes is taken to be about as slow as both together.
	const borrowed = 5
	for b := range a.buckets {
		both := (outcomes[0]*a.pending[0][b] + outcomes[1]*a.pending[1][b]) / (outcomes[0] + outcomes[1])
		for arm, own := range outcomes {
			a.pending[arm][b] = (own*a.pending[arm][b] + borrowed*both) / (own + borrowed)
		}
	}
	return a
}

// arrived returns the share of each arm's outcomes that units of an age can be
// trusted to have. It asks at half that age, since nobody has yet seen a lag
// longer than the run, and such lags may be most of them.
func (a *Arrival) arrived(age float64) [2]float64 {
	if a.buckets == 0 {
		return [2]float64{1, 1}
	}
	b := LagBucket(age / 2)
	return [2]float64{1 - a.pending[0][b], 1 - a.pending[1][b]}
}
