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
	// Estimate allows for the luck that helps a run to end early. Lift is that over the size of the control mean.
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
	if all := t.closed(t.all, metric); m.ToHorizon && s.action != Wait && all.Units > m.Units {
		m.Result = t.result(metric, judge.ForDecision(t.spec, metric, judge.Look{Step: lastStep(all, all.Units)}), all)
	}
	return m
}

// quote takes the first metric's headline, and its latest result.
func (t *scoredRun) quote(headline, latest Result, s standing) Quote {
	if latest.Interval == nil {
		latest = headline // a final look may have an interval with fewer outcomes than any other
	}
	q := Quote{Units: latest.Units}
	if latest.Interval == nil {
		return q
	}
	estimate := *latest.ATE
	if s.selected && s.action != Wait {
		// Only the units up to the decision were lucky.
		estimate -= s.first.Overshoot() * float64(s.cohort.Units) / float64(latest.Units)
	}
	q.Estimate, q.Interval, q.LiftInterval = &estimate, latest.Interval, latest.LiftInterval
	if latest.Lift != nil && latest.Control.Mean != nil && *latest.Control.Mean != 0 {
		q.Lift = new(limitsOf(t.spec, 0).lift(estimate / math.Abs(*latest.Control.Mean)))
	}
	if latest.Units == headline.Units {
		return q
	}
	// All the intervals of one test hold together, so the effect is in each of them. One
	// that leaves out the estimate suggests that the effect has changed, and is not used.
	earlier := []Result{headline}
	if within := t.withinHorizon(); within.Units > headline.Units && within.Units < latest.Units {
		earlier = append(earlier, t.result(0, judge.ForDecision(t.spec, 0, judge.Look{Step: lastStep(within, within.Units)}), within))
	}
	for _, e := range earlier {
		if e.Interval != nil && e.Interval.Contains(estimate) {
			q.Interval = overlap(q.Interval, e.Interval)
			if q.Lift != nil && e.LiftInterval != nil && e.LiftInterval.Contains(*q.Lift) {
				q.LiftInterval = overlap(q.LiftInterval, e.LiftInterval)
			}
		}
	}
	return q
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
