package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// A Check asks whether a metric other than the first stands in the way of shipping.
type Check struct {
	Metric string `json:"metric"`
	Status Status `json:"status"`
	// Interval is that of the effect, at the alpha that the checks share. It is nil with too little data.
	Interval *neyman.Interval `json:"interval"`
}

// A Status is the result of a [Check].
type Status string

// The statuses.
const (
	Passed   Status = "passed"   // not worse, and within any margin
	Pending  Status = "pending"  // its window is still open
	Suspect  Status = "suspect"  // more units may well show it to be worse
	Unproven Status = "unproven" // a harm as large as its margin is not ruled out
	Failed   Status = "failed"   // worse
)

func has(checks []Check, status Status) bool {
	return slices.ContainsFunc(checks, func(c Check) bool { return c.Status == status })
}

// checks judges every metric but the first. It also returns when their windows
// settle the matter: when the first that fails has closed, or else the last.
func (t *scoredRun) checks(l look) ([]Check, time.Time) {
	checks, last := []Check{}, l.at
	var failures []time.Time
	for i := 1; i < len(t.spec.Metrics); i++ {
		c, closes := t.checkAt(l, i)
		if checks, last = append(checks, c), score.Later(last, closes); c.Status == Failed {
			failures = append(failures, closes)
		}
	}
	if failures != nil {
		return checks, slices.MinFunc(failures, time.Time.Compare)
	}
	return checks, last
}

// checkAt judges one metric at a look, and returns the time from which it could be judged.
func (t *scoredRun) checkAt(l look, metric int) (Check, time.Time) {
	test := judge.ForDecision(t.spec, metric, l.step)
	if t.spec.Horizon > 0 {
		// A decision at a horizon is final, so all metrics are judged on the same units, once their windows have closed.
		closes := score.Later(l.at, l.cohort.LastAt.Add(time.Duration(test.Metric.Window)))
		if closes.After(t.now) {
			return Check{Metric: test.Metric.Name, Status: Pending}, closes
		}
		return check(test, l.cohort.Scores(metric)), closes
	}

	// Without a horizon, each metric is judged on the units whose own windows have closed.
	closed, open := t.closed(t.all, metric).Scores(metric), judge.OpenEnded(t.spec, metric, 1)
	headline, _ := verdict(open, closed)
	provisional, _ := verdict(open, t.all.Scores(metric))
	c := check(test, closed)
	switch {
	case c.Status == Failed:
	case headline == Collecting && (closed.Totals.Units() == 0 || provisional != Collecting):
		c.Status = Pending
	// The metric's own interval has all of alpha, so it can be the first to show harm.
	case headline == Worse, provisional == Worse && headline != Better && test.Metric.Margin == 0:
		c.Status = Suspect
	}
	return c, l.at
}

// check judges a metric's scores.
func check(test judge.Test, s *neyman.Scores) Check {
	m := test.Metric
	c := Check{Metric: m.Name, Status: Passed}
	v, read := verdict(test, s)
	if v != Collecting {
		c.Interval = new(read.Interval())
	}
	switch {
	case v == Worse:
		c.Status = Failed
	case m.Margin == 0:
		// A metric can be suspect before it has enough outcomes for an interval.
		if _, ok := test.Estimate(s); ok && new(test.Read(s)).Suspect() {
			c.Status = Suspect
		}
	case v != Collecting && possibleHarm(m.Goal, *c.Interval) < m.Margin:
	case !test.TooRareToHarm(s.Totals):
		c.Status = Unproven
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
