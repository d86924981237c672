package report

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// A Period is the units that enrolled on a day or, in a long run, on several.
// A stage counts on the day of its last enrolment.
type Period struct {
	// From is midnight, UTC, of the first day.
	From  time.Time `json:"from"`
	Days  int       `json:"days"`
	Units Units     `json:"units"`
	// ATE is the effect on the first metric. It and Interval are nil with too little data.
	ATE *float64 `json:"ate"`
	// Interval is classical, and widened to hold for all periods at one look. It is
	// for seeing whether the effect changes, not for deciding.
	Interval *neyman.Interval `json:"interval"`
	// Provisional says that some of these units' windows have not closed.
	Provisional bool `json:"provisional,omitempty"`
}

// maxPeriods is a month of days. A longer run goes by weeks, or by several.
const maxPeriods = 31

// leastAlpha keeps a classical interval finite.
const leastAlpha = 1e-15

// periods covers the days from the first enrolment to the last.
func (t *scoredRun) periods() []Period {
	first, last := time.Time{}, t.all.LastAt
	for _, stage := range t.Stages {
		if stage.Units() > 0 && (first.IsZero() || stage.LastAt.Before(first)) {
			first = stage.LastAt
		}
	}
	if first.IsZero() {
		return []Period{}
	}
	first = first.UTC().Truncate(day)
	days, length := int(last.Sub(first)/day)+1, 1
	if days > maxPeriods {
		length = 7 * (1 + (days-1)/(7*maxPeriods))
	}
	stages := make([][]experiment.Stage, (days-1)/length+1)
	for _, stage := range t.Stages {
		if stage.Units() > 0 {
			i := max(0, int(stage.LastAt.Sub(first)/day)/length)
			stages[i] = append(stages[i], stage)
		}
	}
	all := make([]Period, len(stages))
	for i := range all {
		all[i] = t.period(stages[i], max(t.spec.Alpha/float64(len(all)*t.spec.TreatmentCount()), leastAlpha))
		all[i].From, all[i].Days = first.AddDate(0, 0, i*length), length
	}
	return all
}

// period scores its stages afresh, as if they were a run of their own.
func (t *scoredRun) period(stages []experiment.Stage, alpha float64) Period {
	test, all := judge.OpenEnded(t.spec, 0, 1), score.All(t.spec, stages)
	s := all.Scores(0)
	p := Period{Units: Units{s.Totals.Control.N, s.Totals.Treatment.N}, Provisional: t.closed(all, 0).Units < all.Units}
	if test.Ready(s) {
		p.ATE, p.Interval = effect(test, s).ATE, new(test.FixedInterval(s, alpha))
	}
	return p
}
