package report_test

import (
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// daily returns a run with a stage for each day's units, too few of whom convert for a verdict.
func daily(horizon int64, units ...int64) experiment.Tally {
	t := tallytest.Simulate(with(func(s *experiment.Spec) { s.Horizon, s.Metrics[0].Window = horizon, 48*hour }), 0, 0, nil)
	for _, n := range units {
		arms := neyman.Arms{Control: converted(0, n/2), Treatment: converted(0, n/2)}
		t.Stages = append(t.Stages, experiment.Stage{Allocation: 0.5, OpenedAt: t.At, LastAt: t.At.Add(day), Metrics: []neyman.Arms{arms}})
		t.At = t.At.Add(day)
	}
	return t
}

func TestTheExpectedEndFollowsRecentTraffic(t *testing.T) {
	const never = -1
	for name, c := range map[string]struct {
		tally experiment.Tally
		edit  func(*experiment.Tally)
		days  time.Duration
	}{
		"steady":            {daily(1000, 100, 100, 100, 100), nil, 4 + 6 + 2},
		"ramped up":         {daily(1000, 10, 10, 10, 10, 10, 10, 20, 20, 100, 100), nil, 10 + 7 + 2},
		"already filled":    {daily(250, 100, 100, 100), nil, 3 + 2},
		"no recent traffic": {daily(1000, 100, 100, 100, 0), nil, never},
		"no units":          {daily(1000), nil, never},
		"no horizon":        {daily(0, 100, 100), nil, never},
		"paused":            {daily(1000, 100, 100), func(t *experiment.Tally) { t.Run.State = experiment.Paused }, never},
		"a least duration":  {daily(250, 100, 100, 100), func(t *experiment.Tally) { t.Run.Spec.MinDuration = 240 * hour }, 10},
	} {
		if c.edit != nil {
			c.edit(&c.tally)
		}
		got := report.Build(c.tally).Decision.ExpectedEnd
		if (got == nil) != (c.days == never) || got != nil && got.Sub(tallytest.Start.Add(c.days*day)).Abs() > time.Second {
			t.Errorf("%s: got %v, want day %d", name, got, c.days)
		}
	}
}

func TestEnrolmentIsByDayAndThenByWeek(t *testing.T) {
	for _, c := range []struct{ days, periods, length int }{{1, 1, 1}, {31, 31, 1}, {32, 5, 7}, {217, 31, 7}, {218, 16, 14}} {
		units := make([]int64, c.days)
		units[0], units[c.days-1] = 100, 200
		r := report.Build(daily(0, units...))
		var total int64
		for _, p := range r.Enrolment {
			total += p.Units.Total()
		}
		if first := r.Enrolment[0]; len(r.Enrolment) != c.periods || first.Days != c.length || total != r.Units.Total() || first.From.Hour() != 0 {
			t.Errorf("%d days make %+v", c.days, r.Enrolment)
		}
	}
}

func TestEnrolmentShowsAnEffectThatFades(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Metrics[0].Window = 12 * hour })
	// The run begins at 09:00, so its first day has 900 units and the rest 1,440.
	days := report.Build(tallytest.Simulate(spec, 900+2*1440, 1, func(u tallytest.Unit) []float64 {
		if u.Index < 900 {
			return []float64{u.Chance(0.2, 0.6)}
		}
		return []float64{u.Chance(0.2, 0.2)}
	})).Enrolment
	if len(days) != 3 || !days[0].Interval.Contains(0.4) || days[0].Interval.Contains(0) || !days[2].Interval.Contains(0) || days[1].Provisional || !days[2].Provisional {
		t.Errorf("got %+v", days)
	}
}
