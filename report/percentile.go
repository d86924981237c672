package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// This file has what differs for a percentile. Its histograms are not kept by stage, so a report cannot tell
// what it showed at an earlier look. Every look gets the one reading that there is: that of all events so far.

// percentileResult has no lift until there is an effect, and has no effect by any other estimator.
func percentileResult(test judge.Test, s *neyman.Scores) Result {
	control, treatment := s.Percentiles.Values()
	arm := func(events neyman.Sums, percentile *float64) Arm {
		return Arm{Units: events.N, Percentile: percentile, Sum: events.Sum, SumSquares: events.SumSquares}
	}
	r := Result{Units: s.Units(), Control: arm(s.Totals.Control, control), Treatment: arm(s.Totals.Treatment, treatment), Effect: effect(test, s)}
	if r.ATE != nil && *control > 0 {
		r.Lift = new(*r.ATE / *control)
	}
	return r
}

// checkPercentile judges a percentile at a look, and says from when it could. It waits for its window as any metric does.
func (t *scoredRun) checkPercentile(l look, test judge.Test, metric int) (_ Check, closes time.Time) {
	c, known := t.percentileChecks[metric]
	if !known {
		c = t.checkNow(test, metric)
		t.percentileChecks[metric] = c
	}
	window, pending := time.Duration(test.Metric.Window), Check{Metric: c.Metric, Status: Pending}
	if t.spec.Horizon == 0 || l.extra {
		if c.Status != Failed && window > 0 && t.all.EnrolledBy(t.now.Add(-window)).Units == 0 {
			return pending, l.at
		}
		return c, l.at
	}
	closes = score.Later(l.at, l.cohort.LastAt.Add(window))
	switch first := t.FirstDecision; {
	case closes.After(t.now):
		c = pending
	case first != nil && Action(first.Action) == Ship && first.Rules == rulesOf(t.spec):
		// It passed when that decision was stored. If it has since shown harm, that overrules the decision, as any metric's does.
		c.Status = Passed
	case c.Status == Failed && t.spec.Aim == experiment.NoHarm && !l.Final:
		// Harm that shows now must not end the run at its first look. The extra look, which is made now, finds it.
		c.Status = Suspect
	}
	return c, closes
}

// datedByPercentiles returns a standing with its true time, if its action had to wait for a percentile's reading.
// That is the time of the stored first decision, if it is the same one, and otherwise now.
func (t *scoredRun) datedByPercentiles(s standing) standing {
	waited := slices.ContainsFunc(t.spec.Metrics, func(m experiment.Metric) bool {
		failed := slices.ContainsFunc(s.checks, func(c Check) bool { return c.Metric == m.Name && c.Status == Failed })
		return m.Kind == experiment.Percentile && (failed || s.action == Ship && m.HasMargin())
	})
	if !waited || s.action == Wait {
		return s
	}
	if s.settledAt = t.now; t.FirstDecision != nil && Action(t.FirstDecision.Action) == s.action {
		s.settledAt = t.FirstDecision.At
	}
	return s
}
