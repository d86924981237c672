package simulate

import (
	"cmp"
	"container/heap"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/neyman"
)

// A DelayShape is how the delays of outcomes are spread, up to the longest.
type DelayShape string

// The shapes.
const (
	FixedDelay       DelayShape = "fixed"
	UniformDelay     DelayShape = "uniform"
	ExponentialDelay DelayShape = "exponential" // with a quarter of the longest as its scale
)

// DelayShapes lists every shape.
var DelayShapes = []DelayShape{FixedDelay, UniformDelay, ExponentialDelay}

func (c *Config) randomDelay() bool { return cmp.Or(c.DelayShape, FixedDelay) != FixedDelay }

func (c *Config) window() int64 { return max(c.Delay, c.TreatmentDelay) }

// delay draws the delay of one event.
func (t *trial) delay(arm int) int64 {
	longest := [2]int64{t.Delay, cmp.Or(t.TreatmentDelay, t.Delay)}[arm]
	switch t.DelayShape {
	case UniformDelay:
		return t.rng.Int64N(longest + 1)
	case ExponentialDelay:
		return int64(float64(longest) / -4 * math.Log1p(t.rng.Float64()*math.Expm1(-4)))
	}
	return longest
}

// An arrival is what some events will add to one arm of a stage.
type arrival struct {
	due, lag   int64
	segment    *segment
	stage, arm int
	change     neyman.Sums
}

// arrivals is a heap, soonest first. It grows and shrinks by its own methods,
// since heap.Push and heap.Pop would allocate for each arrival.
type arrivals struct {
	heap.Interface
	list []arrival
}

func (a *arrivals) Len() int           { return len(a.list) }
func (a *arrivals) Less(i, j int) bool { return a.list[i].due < a.list[j].due }
func (a *arrivals) Swap(i, j int)      { a.list[i], a.list[j] = a.list[j], a.list[i] }

func (a *arrivals) add(next arrival) {
	a.list = append(a.list, next)
	heap.Fix(a, len(a.list)-1)
}

func (a *arrivals) takeFirst() arrival {
	first, last := a.list[0], len(a.list)-1
	a.list[0], a.list = a.list[last], a.list[:last]
	if last > 0 {
		heap.Fix(a, 0)
	}
	return first
}

// postpone counts one arm's new units at once, with outcome 0, and their outcomes
// as they arrive. Under a random delay it is given one unit at a time.
func (t *trial) postpone(s *segment, arm int, units neyman.Sums) {
	stage := len(s.stages) - 1
	s.see(stage, arm, neyman.Sums{N: units.N, X: units.X, XX: units.XX})
	if units.NonZero == 0 {
		return
	}
	t.lagsOfUnit = t.lagsOfUnit[:0]
	for range max(1, t.Events) {
		t.lagsOfUnit = append(t.lagsOfUnit, t.delay(arm))
	}
	slices.Sort(t.lagsOfUnit)
	parts := float64(len(t.lagsOfUnit))
	for i, lag := range t.lagsOfUnit {
		change := neyman.Sums{Sum: units.Sum / parts, SumSquares: units.SumSquares * float64(2*i+1) / (parts * parts), XY: units.XY / parts}
		if i == 0 {
			change.NonZero = units.NonZero
		}
		t.pending.add(arrival{t.now + lag, lag, s, stage, arm, change})
	}
}

// deliver hands over all that is due.
func (t *trial) deliver() {
	for t.pending.Len() > 0 && t.pending.list[0].due <= t.now {
		a := t.pending.takeFirst()
		a.segment.see(a.stage, a.arm, a.change)
		[2]*[neyman.LagBuckets]int64{&t.lags.Control, &t.lags.Treatment}[a.arm][neyman.LagBucket(float64(a.lag))] += a.change.NonZero
	}
	for ; len(t.ripening) > 0 && t.ripening[0].due <= t.now; t.ripening = t.ripening[1:] {
		t.ripen(&t.ripening[0])
	}
}
