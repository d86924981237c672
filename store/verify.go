package store

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// A Verification compares a run's stored sums with its unit records.
type Verification struct {
	Flag   string `json:"flag"`
	Run    int    `json:"run"`
	Units  int64  `json:"units"`
	Stages int    `json:"stages"`
	// Moving counts stages that were written to during the scan. Of those only
	// the number of units could be checked. It is at least 1 if a histogram was written to.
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
	l := before.layout
	found, stored := sumTable{layout: l}, sumTable{layout: l}
	histograms := terms.Histograms{}
	for record, err := range s.Records(ctx, run) {
		if err != nil {
			return v, err
		}
		found.observe(record)
		record.addTo(histograms)
		v.Units++
	}
	after, err := s.readAll(ctx, flag, number)
	for tries := 0; err == nil && !after.exact && tries < 3; tries++ {
		after, err = s.readAll(ctx, flag, number)
	}
	if err == nil && after.layout.joinings != l.joinings {
		err = ErrOutdated
	}
	if err != nil {
		return v, err
	}

	v.Stages = len(after.tally.Stages)
	departed := after.departed() - before.departed()
	for i, stage := range after.tally.Stages {
		earlier := l.NewRow()
		if i < len(before.tally.Stages) {
			earlier = l.Row(before.tally.Stages[i])
		}
		stored.rows = append(stored.rows, l.Row(stage))
		where := fmt.Sprintf("stage %d", i)
		if slices.Equal(earlier, stored.row(i)) {
			v.compare(where, l, stored.row(i), found.row(i))
		} else {
			v.Moving++
			v.bracket(where, l, earlier, stored.row(i), found.row(i), departed)
		}
	}
	v.compareHistograms(run.Spec, before.histograms, after.histograms, histograms)
	if !after.exact {
		// The totals are of another moment than some of their stages.
		v.Moving = max(v.Moving, 1)
		return v, nil
	}
	totals := stored.segmentTotals(after.tally.Stages)
	for i, name := range run.Spec.SegmentNames() {
		total := l.Row(experiment.Stage{Metrics: after.Segments[i].Metrics, Joint: after.Segments[i].Joint, ByArm: after.Segments[i].ByArm})
		v.compare(fmt.Sprintf("total of segment %q", name), l, total, totals.row(i))
	}
	return v, nil
}

// departed counts the units that have left a stage: those erased, and those moved
// to the stage of an earlier evaluation.
func (snap snapshot) departed() int64 {
	return snap.tally.Counters.Forgotten + snap.health.int("moved")
}

func (v *Verification) compare(where string, l *layout, stored, recomputed terms.Row) {
	for arm := range experiment.Arm(l.Arms) {
		a, b := l.Arm(stored, arm), l.Arm(recomputed, arm)
		for i := range a {
			// Roundoff grows with the sum, and with the values that its units may have had and lost again.
			if a[i] != b[i] && math.Abs(a[i]-b[i]) > 1e-10*max(math.Abs(a[i]), math.Abs(b[i]))+1e-13*l.Scale(a, i) {
				name, of := l.Describe(i)
				v.Differences = append(v.Differences, Difference{strings.Join(append([]string{where, l.ArmName(arm)}, of...), ", "), name, a[i], b[i]})
			}
		}
	}
}

// bracket checks that the scan found as many units as there were at some time during it.
func (v *Verification) bracket(where string, l *layout, before, after, found terms.Row, departed int64) {
	for arm := range experiment.Arm(l.Arms) {
		least, most, n := l.Arm(before, arm)[0], l.Arm(after, arm)[0], l.Arm(found, arm)[0]
		if n < least-float64(departed) || n > most+float64(departed) {
			v.Differences = append(v.Differences, Difference{where + ", " + l.ArmName(arm), "n", most, n})
		}
	}
}
