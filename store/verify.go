package store

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Verification compares a run's stored sums with its unit records.
type Verification struct {
	Flag   string `json:"flag"`
	Run    int    `json:"run"`
	Units  int64  `json:"units"`
	Stages int    `json:"stages"`
	// Moving counts stages that were written to during the scan. Of those only
	// the number of units could be checked.
	Moving      int          `json:"moving"`
	Differences []Difference `json:"differences"`
}

// A Difference is one sum that the unit records do not add up to.
type Difference struct {
	// Where names a stage or a segment's total, then an arm and a metric.
	Where      string  `json:"where"`
	Sum        string  `json:"sum"`
	Stored     float64 `json:"stored"`
	Recomputed float64 `json:"recomputed"`
}

// Verify recomputes a run's sums from its unit records. It may run under traffic.
func (s *Store) Verify(ctx context.Context, flag string, number int) (Verification, error) {
	// Damage leaves no stamp, so nothing that was read earlier will do.
	s = &Store{s.client, new(stageCaches)}
	defer s.caches.clear()
	before, err := s.readAll(ctx, flag, number)
	if err != nil {
		return Verification{}, err
	}
	run, number := before.Run, before.Run.Number
	v := Verification{Flag: flag, Run: run.Number, Differences: []Difference{}}
	found := sumTable{metrics: len(run.Spec.Metrics)}
	for record, err := range s.Records(ctx, run) {
		if err != nil {
			return v, err
		}
		found.observe(record)
		v.Units++
	}
	after, err := s.readAll(ctx, flag, number)
	for tries := 0; err == nil && !after.exact && tries < 3; tries++ {
		after, err = s.readAll(ctx, flag, number)
	}
	if err != nil {
		return v, err
	}

	v.Stages = len(after.tally.Stages)
	forgotten := after.tally.Counters.Forgotten - before.tally.Counters.Forgotten
	for i, stage := range after.tally.Stages {
		earlier := make([]neyman.Arms, len(stage.Metrics))
		if i < len(before.tally.Stages) {
			earlier = before.tally.Stages[i].Metrics
		}
		where := fmt.Sprintf("stage %d", i)
		if slices.Equal(earlier, stage.Metrics) {
			v.compare(where, run.Spec, stage.Metrics, found.row(i))
		} else {
			v.Moving++
			v.bracket(where, earlier[0], stage.Metrics[0], found.row(i)[0], forgotten)
		}
	}
	if !after.exact {
		// The totals are of another moment than some of their stages.
		v.Moving = max(v.Moving, 1)
		return v, nil
	}
	totals := segmentTotals(after.tally.Stages, run.Spec)
	for i, name := range run.Spec.SegmentNames() {
		v.compare(fmt.Sprintf("total of segment %q", name), run.Spec, after.Segments[i].Metrics, totals.row(i))
	}
	return v, nil
}

var bothArms = []experiment.Arm{experiment.Control, experiment.Treatment}

func (v *Verification) compare(where string, spec experiment.Spec, stored, recomputed []neyman.Arms) {
	var xSize float64
	if c := spec.Covariate; c != nil {
		xSize = max(math.Abs(c.Min), math.Abs(c.Max))
	}
	for _, arm := range bothArms {
		// Sums are kept by adding differences, so roundoff grows with the sum,
		// and with the largest outcome that a unit may have had and lost again.
		check := func(of, sum string, a, b, term float64) {
			if math.Abs(a-b) > 1e-10*max(math.Abs(a), math.Abs(b))+1e-13*term {
				v.Differences = append(v.Differences, Difference{where + ", " + arm.String() + of, sum, a, b})
			}
		}
		a, b := sumsOf(&stored[0], arm), sumsOf(&recomputed[0], arm)
		check("", "n", float64(a.N), float64(b.N), 0)
		check("", "x", a.X, b.X, xSize*float64(a.N+1))
		check("", "xx", a.XX, b.XX, xSize*xSize)
		for m, metric := range spec.Metrics {
			a, b := sumsOf(&stored[m], arm), sumsOf(&recomputed[m], arm)
			lo, hi := metric.Bounds()
			of, size := ", "+metric.Name, max(-lo, hi)
			check(of, "nonzero", float64(a.NonZero), float64(b.NonZero), 0)
			check(of, "sum", a.Sum, b.Sum, size*float64(a.NonZero+1))
			check(of, "sum_squares", a.SumSquares, b.SumSquares, size*size)
			check(of, "xy", a.XY, b.XY, size*xSize*float64(a.NonZero+1))
		}
	}
}

// bracket checks that the scan found as many units as there were at some time during it.
func (v *Verification) bracket(where string, before, after, found neyman.Arms, forgotten int64) {
	for _, arm := range bothArms {
		least, most, n := sumsOf(&before, arm).N, sumsOf(&after, arm).N, sumsOf(&found, arm).N
		if n < least-forgotten || n > most+forgotten {
			v.Differences = append(v.Differences, Difference{where + ", " + arm.String(), "n", float64(most), float64(n)})
		}
	}
}

// A sumTable adds up sums by metric, in rows that appear as they are needed.
type sumTable struct {
	metrics int
	rows    [][]neyman.Arms
}

func (t *sumTable) row(i int) []neyman.Arms {
	for len(t.rows) <= i {
		t.rows = append(t.rows, make([]neyman.Arms, t.metrics))
	}
	return t.rows[i]
}

// observe adds a unit to the row of its stage.
func (t *sumTable) observe(r Record) {
	row := t.row(r.Stage)
	for m, y := range r.Outcomes {
		sumsOf(&row[m], r.Arm).Observe(y, r.Covariate)
	}
}

func segmentTotals(stages []experiment.Stage, spec experiment.Spec) sumTable {
	totals := sumTable{metrics: len(spec.Metrics)}
	for _, stage := range stages {
		for m, arms := range stage.Metrics {
			totals.row(stage.Segment)[m].Add(arms)
		}
	}
	return totals
}
