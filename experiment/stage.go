package experiment

import (
	"time"

	"github.com/clipsmt/clipsmt/neyman"
)

// A Stage is the stored sums of units that enrolled under one allocation.
type Stage struct {
	// Segment indexes Spec.SegmentNames.
	Segment    int
	Allocation float64
	// OpenedAt and LastAt are when it opened and when its latest unit enrolled.
	OpenedAt, LastAt time.Time
	// Metrics has the sums of each of the spec's metrics, with the first of its
	// columns as their x. A ratio has its numerator's.
	Metrics []neyman.Arms
	// Joint is nil unless the spec has a ratio, or more than one column.
	Joint *Joint
	// ByArm is nil for one treatment. With several it has each arm's sums, indexed by [Arm], and
	// Metrics and Joint take all treated units as one arm. Closed has the treatments that got no units.
	ByArm  []ArmSums
	Closed ArmSet
	// Others is set only in a stage that [Pairs] returns. Allocation is then the
	// chance of the treatment, for a unit that is in one of the two arms.
	Others *neyman.Others
	// Lacking counts the metrics that joined the run after the stage had opened; see [Stage.Covers].
	Lacking int
}

// Joint has a stage's sums of products, beyond those that fit in [neyman.Arms].
type Joint struct {
	// Ratios is that of the spec.
	Ratios map[int]Parts
	// Arms is indexed by [Arm].
	Arms [2]JointSums
}

// JointSums are over the units of one arm.
type JointSums struct {
	// X and XX are as in [neyman.JointSums]. A spec with no column has one of zeros.
	X, XX []float64
	// XY has, for each metric, its products with each column. A ratio has none.
	XY [][]float64
	// Powers has an entry for each metric. Only a ratio's is not 0.
	Powers []neyman.Powers
}

// EmptyStage returns a stage of a valid spec that has no units.
//
// Deprecated: Only clipsmt's own packages need this, to make up tallies for tests. Redis keeps a run's sums.
func (s Spec) EmptyStage() Stage {
	stage, ratios, k := Stage{Metrics: make([]neyman.Arms, len(s.Metrics))}, s.Ratios(), max(len(s.Columns()), 1)
	if ratios == nil && k == 1 {
		return stage
	}
	stage.Joint = &Joint{Ratios: ratios}
	for arm := range stage.Joint.Arms {
		j := JointSums{X: make([]float64, k), XX: make([]float64, k*(k+1)/2), Powers: make([]neyman.Powers, len(s.Metrics))}
		for _, m := range s.Metrics {
			if j.XY = append(j.XY, nil); m.Kind != Ratio {
				j.XY[len(j.XY)-1] = make([]float64, k)
			}
		}
		stage.Joint.Arms[arm] = j
	}
	return stage
}

// Sums returns a metric's sums in control, or in all treated units.
func (s *Stage) Sums(metric int, arm Arm) *neyman.Sums {
	if arm != Control {
		return &s.Metrics[metric].Treatment
	}
	return &s.Metrics[metric].Control
}

// Observe adds a unit, given its columns and each metric's outcome. A ratio's is not read.
//
// Deprecated: Only clipsmt's own packages need this, to make up tallies for tests. Redis keeps a run's sums.
func (s *Stage) Observe(arm Arm, x, y []float64) {
	var first float64
	if len(x) > 0 {
		first = x[0]
	}
	if s.Joint == nil {
		for m := range y {
			s.Sums(m, arm).Observe(y[m], first)
		}
		return
	}
	j := &s.Joint.Arms[arm]
	for i := range x {
		j.X[i] += x[i]
		addTimes(j.XX[i*(i+1)/2:], x[:i+1], x[i])
	}
	for m := range y {
		if parts, isRatio := s.Joint.Ratios[m]; isRatio {
			s.Sums(m, arm).Observe(y[parts.Numerator], first)
			j.Powers[m].Observe(y[parts.Numerator], y[parts.Denominator])
		} else {
			s.Sums(m, arm).Observe(y[m], first)
			addTimes(j.XY[m], x, y[m])
		}
	}
}

// Add adds the units of another stage of the same spec.
//
// Deprecated: Only clipsmt's own packages need this, to make up tallies for tests. Redis keeps a run's sums.
func (s *Stage) Add(o Stage) {
	for m := range s.Metrics {
		s.Metrics[m].Add(o.Metrics[m])
	}
	if s.Joint == nil {
		return
	}
	for arm, from := range o.Joint.Arms {
		to := s.Joint.Arms[arm]
		addTimes(to.X, from.X, 1)
		addTimes(to.XX, from.XX, 1)
		for m := range to.XY {
			addTimes(to.XY[m], from.XY[m], 1)
			to.Powers[m].Add(from.Powers[m])
		}
	}
}

func addTimes(sums, terms []float64, factor float64) {
	for i, term := range terms {
		sums[i] += term * factor
	}
}

// JointOf returns what a metric's estimate needs beside its Metrics, which may be nil.
func (s *Stage) JointOf(metric int) *neyman.Joint {
	if s.Joint == nil {
		return nil
	}
	parts, isRatio := s.Joint.Ratios[metric]
	out := &neyman.Joint{Ratio: isRatio}
	for arm, j := range s.Joint.Arms {
		out.Arms[arm] = neyman.JointSums{X: j.X, XX: j.XX, XY: j.XY[metric]}
		if isRatio {
			a := &out.Arms[arm]
			a.XY, a.XD, a.Powers, a.Denominator = j.XY[parts.Numerator], j.XY[parts.Denominator], j.Powers[metric], *s.Sums(parts.Denominator, Arm(arm))
		}
	}
	return out
}

// Column returns the units, with one of the spec's columns as their x and no outcome.
func (s *Stage) Column(i int) neyman.Arms {
	of := func(arm Arm) neyman.Sums {
		first := s.Sums(0, arm)
		if s.Joint == nil {
			return neyman.Sums{N: first.N, X: first.X, XX: first.XX}
		}
		return neyman.Sums{N: first.N, X: s.Joint.Arms[arm].X[i], XX: s.Joint.Arms[arm].XX[i*(i+3)/2]}
	}
	return neyman.Arms{Control: of(Control), Treatment: of(Treatment)}
}

// aged returns the first metric's sums.
func (s *Stage) aged(age time.Duration) neyman.AgedStage {
	return neyman.AgedStage{Arms: s.Metrics[0], Joint: s.JointOf(0), Age: float64(age.Milliseconds())}
}
