package report

import (
	"math"

	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// A Quote is the effect on the first metric that is fit to pass on. It covers every unit whose
// window has closed, even after the decision. Its numbers are nil until there is an interval.
type Quote struct {
	// Estimate allows for the luck that helps a run to end early, or a treatment to lead. Lift is that
	// over the size of the control mean.
	Estimate *float64 `json:"estimate"`
	Lift     *float64 `json:"lift"`
	// Interval and LiftInterval are the narrowest that hold, however often one has looked.
	Interval     *neyman.Interval `json:"interval"`
	LiftInterval *neyman.Interval `json:"lift_interval"`
	Units        int64            `json:"units"`
}

// latest returns a metric's result over every unit whose window has closed. It has
// the decision's own test, which holds even if the run goes on after the decision.
func (t *scoredRun) latest(m Metric, metric int, s standing) Metric {
	if !m.ToHorizon || s.action == Wait {
		return m
	}
	all, headline := t.closed(t.all, metric), m.Result
	uncovered := all.Uncovered(metric)
	if all.Units-uncovered <= m.Units {
		return m
	}
	over := func(c score.Cohort) Result {
		return t.result(metric, judge.ForDecision(t.spec, metric, judge.Look{Step: lastStep(c, c.Units), Uncovered: s.cohort.Uncovered(metric)}), c)
	}
	result := over(all)
	if result.Interval == nil {
		return m // a final look may have an interval with fewer outcomes than any other
	}
	if fit := t.closed(t.withinHorizon(), metric); fit.Units-fit.Uncovered(metric) > m.Units && fit.Units < all.Units {
		result.narrowBy(over(fit))
	}
	result.narrowBy(headline)
	m.Result = result
	return m
}

// narrowBy takes in what an earlier result of the same test has shown, since all of a test's intervals
// hold together. One that leaves out the estimate suggests that the effect has changed, and is not used.
func (r *Result) narrowBy(earlier Result) {
	if earlier.Interval == nil || !earlier.Interval.Contains(*r.ATE) {
		return
	}
	r.Interval = overlap(r.Interval, earlier.Interval)
	if r.Lift != nil && earlier.LiftInterval != nil && earlier.LiftInterval.Contains(*r.Lift) {
		r.LiftInterval = overlap(r.LiftInterval, earlier.LiftInterval)
	}
	if r.Verdict == Inconclusive {
		r.Verdict = earlier.Verdict
	}
	if r.MarginVerdict == Unmet {
		r.MarginVerdict = earlier.MarginVerdict
	}
}

// quoteOf takes the first metric's latest result, and how much of that is the luck of a treatment that was picked from several.
func quoteOf(latest Result, s standing, luck float64) Quote {
	q := Quote{Units: latest.Units, Interval: latest.Interval, LiftInterval: latest.LiftInterval}
	if latest.Interval == nil {
		return q
	}
	if s.selected && s.action != Wait {
		// Only the units up to the decision were lucky.
		luck += s.first.Overshoot() * float64(s.cohort.Units) / float64(latest.Units)
	}
	q.Estimate = within(*latest.ATE-luck, q.Interval)
	if mean := latest.Control.Mean; latest.Lift != nil && mean != nil && *mean != 0 {
		q.Lift = within(*latest.Lift-luck/math.Abs(*mean), q.LiftInterval)
	}
	return q
}

// within returns the value nearest to v in an interval, which may be nil for no bounds.
func within(v float64, i *neyman.Interval) *float64 {
	if i != nil {
		v = min(max(v, i[0]), i[1])
	}
	return &v
}

// withinHorizon returns the most closed stages that fit within the horizon.
func (t *scoredRun) withinHorizon() score.Cohort {
	c := t.all.Empty()
	for _, stage := range t.closings {
		if stage.At.After(t.now) || c.Units+stage.Units() > t.spec.Horizon {
			break
		}
		c.Add(stage.Stage)
	}
	return c
}

// overlap returns what two intervals have in common. The first may be nil, for no bounds.
func overlap(a, b *neyman.Interval) *neyman.Interval {
	if a == nil {
		return b
	}
	return &neyman.Interval{max(a[0], b[0]), min(a[1], b[1])}
}
