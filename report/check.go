package report

import (
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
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

// check judges a metric's scores.
func (j judge) check(s *neyman.Scores) Check {
	c, margin := Check{Metric: j.spec.Name, Status: Passed}, j.spec.Margin
	var r reading
	if j.effect(s).SE != nil {
		r = j.read(s)
	}
	if j.ready(s) {
		c.Interval = new(r.interval())
	}
	switch {
	case c.Interval != nil && r.verdict() == Worse:
		c.Status = Failed
	case margin == 0:
		if r.se > 0 && j.suspect(r, s.Totals.Units()) {
			c.Status = Suspect
		}
	case c.Interval != nil && possibleHarm(j.spec.Goal, *c.Interval) < margin:
	case !j.tooRareToHarm(s.Totals):
		c.Status = Unproven
	}
	return c
}

// suspect reports whether a metric that is not shown to be worse should hold a decision back.
func (j judge) suspect(r reading, units int64) bool {
	// A test that is read once would call it worse.
	if -r.z() > neyman.FixedInterval(0, 1, j.alpha)[1] {
		return true
	}
	// A headline that ends with the decision gets no second chance, and a noisy
	// metric takes longer to show harm than the first does to show gain.
	h, ends := j.sequence.(neyman.Horizon)
	return ends && h.ChanceOfWorse(r.z(), units) > reversal
}

// reversal is the greatest chance of harm showing by the horizon at which a run may ship before it.
const reversal = 1.0 / 3

// possibleHarm returns the greatest harm within an interval of an effect.
func possibleHarm(goal experiment.Goal, i neyman.Interval) float64 {
	if goal == experiment.Increase {
		return max(0, -i[0])
	}
	return max(0, i[1])
}

// tooRareToHarm proves a margin from one arm alone, for an event that is too rare
// to have an interval. The harm cannot be more than all of that arm's outcomes.
func (j judge) tooRareToHarm(totals neyman.Arms) bool {
	if j.spec.Kind == experiment.Ratio {
		return false
	}
	lo, hi := j.spec.Bounds()
	// Harm is that high's mean lies above low's.
	high, low := totals.Control, totals.Treatment
	if j.spec.Goal == experiment.Decrease {
		high, low = low, high
	}
	// The interval has spent half of alpha on this side.
	limit, alpha := j.spec.Margin/hi, j.alpha/4
	return lo == 0 && neyman.Rarer(high.NonZero, high.N, limit, alpha) ||
		j.binary() && neyman.Rarer(low.N-low.NonZero, low.N, limit, alpha)
}

// standingNow judges a run without a horizon by its headlines, whose scores are given.
func standingNow(t experiment.Tally, metrics []Metric, headlines []neyman.Scores) standing {
	switch metrics[0].Verdict {
	case Worse:
		return standing{action: Revert}
	case Collecting, Inconclusive:
		return standing{action: Wait}
	case Better:
	}
	s := standing{checks: []Check{}}
	for i, m := range metrics {
		if i == 0 {
			continue
		}
		c := decisionJudge(t.Run, i, 0).check(&headlines[i])
		switch p := m.Provisional; {
		case c.Status == Failed:
		case p != nil && m.Verdict == Collecting && (m.Units == 0 || p.Verdict != Collecting):
			c.Status = Pending
		// The metric's own interval has all of alpha, so it can be the first to show harm.
		case m.Verdict == Worse, p != nil && p.Verdict == Worse && m.Verdict != Better && m.Margin == 0:
			c.Status = Suspect
		}
		s.checks = append(s.checks, c)
	}
	if s.action = byChecks(s.checks, false); s.action == Ship && tooYoung(t) {
		s.action, s.tooYoung = Wait, true
	}
	return s
}
