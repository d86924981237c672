package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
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
func periods(t experiment.Tally) []Period {
	var first, last time.Time
	for _, stage := range t.Stages {
		if stage.Metrics[0].Units() == 0 {
			continue
		}
		if last = later(last, stage.LastAt); first.IsZero() || stage.LastAt.Before(first) {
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
		if stage.Metrics[0].Units() > 0 {
			i := max(0, int(stage.LastAt.Sub(first)/day)/length)
			stages[i] = append(stages[i], stage)
		}
	}
	all := make([]Period, len(stages))
	for i := range all {
		all[i] = period(t, stages[i], max(t.Run.Spec.Alpha/float64(len(all)), leastAlpha))
		all[i].From, all[i].Days = first.AddDate(0, 0, i*length), length
	}
	return all
}

func period(t experiment.Tally, stages []experiment.Stage, alpha float64) (p Period) {
	m := t.Run.Spec.Metrics[0]
	j := newJudge(t.Run, 0, 1)
	scorers := newSegmentScorers(t.Run.Spec, j.estimator)
	scorers.add(stages, 0, nil)
	all := scorers.pooled()
	p.Provisional = m.Window > 0 && slices.ContainsFunc(stages, func(s experiment.Stage) bool {
		return s.LastAt.Add(time.Duration(m.Window)).After(observedUntil(t))
	})
	if p.Units = (Units{all.Totals.Control.N, all.Totals.Treatment.N}); j.ready(&all) {
		p.ATE, p.Interval = j.effect(&all).ATE, new(j.fixedInterval(&all, alpha))
	}
	return p
}
