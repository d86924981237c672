package store

import (
	"context"
	"fmt"
	"math"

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
	found := sumTable{spec: run.Spec}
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
	terms := layoutOf(run.Spec).terms()
	departed := after.departed() - before.departed()
	for i, stage := range after.tally.Stages {
		earlier := run.Spec.EmptyStage()
		if i < len(before.tally.Stages) {
			earlier = before.tally.Stages[i]
		}
		where := fmt.Sprintf("stage %d", i)
		if formatRow(earlier) == formatRow(stage) {
			v.compare(where, terms, stage, *found.row(i))
		} else {
			v.Moving++
			v.bracket(where, earlier, stage, *found.row(i), departed)
		}
	}
	if !after.exact {
		// The totals are of another moment than some of their stages.
		v.Moving = max(v.Moving, 1)
		return v, nil
	}
	totals := segmentTotals(after.tally.Stages, run.Spec)
	for i, name := range run.Spec.SegmentNames() {
		stored := experiment.Stage{Metrics: after.Segments[i].Metrics, Joint: after.Segments[i].Joint}
		v.compare(fmt.Sprintf("total of segment %q", name), terms, stored, *totals.row(i))
	}
	return v, nil
}

// departed counts the units that have left a stage: those erased, and those moved
// to the stage of an earlier evaluation.
func (snap snapshot) departed() int64 {
	return snap.tally.Counters.Forgotten + snap.raw["health"].hash().int("moved")
}

var bothArms = []experiment.Arm{experiment.Control, experiment.Treatment}

// A term describes one of an arm's sums.
type term struct {
	of, name string
	// size is the most that one unit can add to it, and 0 for a count.
	size float64
	// units is the index of the term that counts the units which add to it. For a sum
	// of powers, in which little cancels, it is -1.
	units int
}

// terms is in the order of armRow.
func (l layout) terms() []term {
	size := func(lo, hi float64) float64 { return max(math.Abs(lo), math.Abs(hi)) }
	// With one covariate there is no need to name it.
	of := func(columns ...experiment.Column) (names string) {
		for _, c := range columns {
			if len(l.columns) > 1 {
				names += ", " + c.Name
			}
		}
		return names
	}
	terms := []term{{name: "n"}}
	for _, c := range l.columns {
		terms = append(terms, term{of(c), "x", size(c.Min, c.Max), 0})
	}
	for i, c := range l.columns {
		for _, other := range l.columns[:i] {
			terms = append(terms, term{of(c, other), "xx", size(c.Min, c.Max) * size(other.Min, other.Max), 0})
		}
		terms = append(terms, term{of(c), "xx", size(c.Min, c.Max) * size(c.Min, c.Max), -1})
	}
	for i, m := range l.metrics {
		if parts, isRatio := l.ratios[i]; isRatio {
			var most neyman.Powers
			most.Observe(size(l.metrics[parts.Numerator].Bounds()), size(l.metrics[parts.Denominator].Bounds()))
			for j, name := range [len(most)]string{"yd", "yyy", "yyd", "ydd", "ddd", "yyyy", "yyyd", "yydd", "yddd", "dddd"} {
				terms = append(terms, term{", " + m.Name, name, most[j], -1})
			}
			continue
		}
		y, nonZero := size(m.Bounds()), len(terms)+2
		terms = append(terms, term{", " + m.Name, "sum", y, nonZero}, term{", " + m.Name, "sum_squares", y * y, -1}, term{", " + m.Name, "nonzero", 0, -1})
		for _, c := range l.columns {
			terms = append(terms, term{", " + m.Name + of(c), "xy", y * size(c.Min, c.Max), nonZero})
		}
	}
	return terms
}

func (v *Verification) compare(where string, terms []term, stored, recomputed experiment.Stage) {
	for _, arm := range bothArms {
		a, b := armRow(stored, arm), armRow(recomputed, arm)
		// Sums are kept by adding differences, so roundoff grows with the sum, and with
		// the largest values that its units may have had and lost again.
		for i, t := range terms {
			times := 1.0
			if t.units >= 0 {
				times += a[t.units]
			}
			if math.Abs(a[i]-b[i]) > 1e-10*max(math.Abs(a[i]), math.Abs(b[i]))+1e-13*t.size*times {
				v.Differences = append(v.Differences, Difference{where + ", " + arm.String() + t.of, t.name, a[i], b[i]})
			}
		}
	}
}

// bracket checks that the scan found as many units as there were at some time during it.
func (v *Verification) bracket(where string, before, after, found experiment.Stage, departed int64) {
	for _, arm := range bothArms {
		least, most, n := before.Sums(0, arm).N, after.Sums(0, arm).N, found.Sums(0, arm).N
		if n < least-departed || n > most+departed {
			v.Differences = append(v.Differences, Difference{where + ", " + arm.String(), "n", float64(most), float64(n)})
		}
	}
}

// A sumTable adds up sums, in rows that appear as they are needed.
type sumTable struct {
	spec experiment.Spec
	rows []experiment.Stage
}

func (t *sumTable) row(i int) *experiment.Stage {
	for len(t.rows) <= i {
		t.rows = append(t.rows, t.spec.EmptyStage())
	}
	return &t.rows[i]
}

// observe adds a unit to the row of its stage.
func (t *sumTable) observe(r Record) { t.row(r.Stage).Observe(r.Arm, r.Covariates, r.Outcomes) }

func segmentTotals(stages []experiment.Stage, spec experiment.Spec) sumTable {
	totals := sumTable{spec: spec}
	for _, stage := range stages {
		totals.row(stage.Segment).Add(stage)
	}
	return totals
}
