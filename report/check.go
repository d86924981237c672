package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// A Check asks whether a metric stands in the way of shipping.
type Check struct {
	Metric string `json:"metric"`
	Status Status `json:"status"`
	// Interval is that of the effect, under the test that the decision uses. It is nil with too little data.
	Interval *neyman.Interval `json:"interval"`
}

// A Status is the result of a [Check].
type Status string

// The statuses.
const (
	Passed   Status = "passed"   // within its margin, or not worse
	Pending  Status = "pending"  // its window is still open
	Suspect  Status = "suspect"  // more units may well show it to be worse
	Unproven Status = "unproven" // a harm as large as its margin is not ruled out
	Hopeless Status = "hopeless" // under aim no_harm, there is next to no chance of ruling that out by the horizon
	Failed   Status = "failed"   // worse and, if the spec has an aim, beyond any margin
	Unjudged Status = "unjudged" // it has never had an event, or covers none of the units, which stands in the way of nothing
)

func has(checks []Check, status Status) bool {
	return slices.ContainsFunc(checks, func(c Check) bool { return c.Status == status })
}

// A timedCheck is a check with the time from which it could be made.
type timedCheck struct {
	Check
	closes time.Time
	// tolerant is as in [judge.Test].
	tolerant bool
}

// checks judges the metrics from one of them on.
func (t *scoredRun) checks(l look, from int) (checks []timedCheck) {
	for metric := from; metric < len(t.spec.Metrics); metric++ {
		if t.spec.Metrics[metric].Informational {
			continue
		}
		at := l.Look
		at.Uncovered = l.cohort.Uncovered(metric)
		test := judge.ForDecision(t.spec, metric, at)
		c := timedCheck{Check: Check{Metric: test.Metric.Name, Status: Pending}, closes: l.at, tolerant: test.Tolerant}
		if t.spec.Horizon > 0 && !l.extra && at.Uncovered > 0 && at.Uncovered == l.cohort.Units {
			// The metric joined the run after all of this look's units had enrolled.
			if c.Status = Unjudged; test.Metric.HasMargin() {
				c.Status = Unproven
			}
		} else if test.Metric.Kind == experiment.Percentile {
			c.Check, c.closes = t.checkPercentile(l, test, metric)
		} else if t.spec.Horizon == 0 || l.extra && test.Metric.Window == 0 {
			c.Check = t.checkNow(test, metric)
		} else if c.closes = score.Later(l.at, l.cohort.LastAt.Add(time.Duration(test.Metric.Window))); !c.closes.After(t.now) {
			// A decision at a horizon is final, so all metrics are judged on the same units, once their windows have closed.
			c.Check = t.check(test, l.cohort.Scores(metric))
		}
		if c.Status == Passed && c.Interval == nil && t.silent(metric) {
			c.Status = Unjudged
		}
		checks = append(checks, c)
	}
	return checks
}

// silent reports whether no unit at all has had an outcome of a metric.
func (t *scoredRun) silent(metric int) bool {
	// A stage has a ratio's numerator's sums for it.
	return !slices.ContainsFunc(t.all.Stages, func(s *experiment.Stage) bool { return s.Covers(metric) && s.Metrics[metric].Informative(false) > 0 })
}

// checkNow judges a metric on the units whose own windows have closed.
func (t *scoredRun) checkNow(test judge.Test, metric int) Check {
	closed, open := t.closed(t.all, metric).Scores(metric), judge.OpenEnded(t.spec, metric, 1)
	headline, _ := verdict(open, closed)
	provisional, _ := verdict(open, t.all.Scores(metric))
	c := t.check(test, closed)
	switch {
	case c.Status == Failed, c.Status == Passed && test.Tolerant:
	case headline == Collecting && (closed.Totals.Units() == 0 || provisional != Collecting):
		c.Status = Pending
	// The metric's own interval has all of alpha, so it can be the first to show harm.
	case headline == Worse && !test.Tolerant, provisional == Worse && headline != Better && !test.Metric.HasMargin():
		c.Status = Suspect
	}
	return c
}

// check judges a metric's scores.
func (t *scoredRun) check(test judge.Test, s *neyman.Scores) Check {
	c := Check{Metric: test.Metric.Name, Status: Passed}
	v, read := verdict(test, s)
	if read != nil {
		c.Interval = new(read.Interval())
	}
	switch {
	case v == Worse && !test.Tolerant:
		c.Status = Failed
	case !test.Metric.HasMargin():
		// A metric can be suspect before it has enough outcomes for an interval.
		if _, ok := test.Estimate(s); ok && new(test.Read(s)).Suspect() {
			c.Status = Suspect
		}
	default:
		switch marginVerdict(test, s, read) {
		case Met:
		case Exceeded:
			c.Status = Failed
		case Unmet:
			if c.Status = Unproven; t.spec.Aim == experiment.NoHarm && read != nil && read.AgainstMargin().Hopeless() {
				c.Status = Hopeless
			}
		}
	}
	return c
}

// possibleHarm returns the greatest harm within an interval of an effect.
func possibleHarm(goal experiment.Goal, i neyman.Interval) float64 {
	if goal == experiment.Increase {
		return max(0, -i[0])
	}
	return max(0, i[1])
}
