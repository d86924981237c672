package provider_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// startSeeded is start for a run with a fixed salt, whose units get the same draws every time.
func startSeeded(t *testing.T, url string, spec experiment.Spec) *app.App {
	_, err := app.Store(t, url).Create(t.Context(), spec)
	testenv.OK(t, err)
	testenv.Do(t, testenv.RedisClient(t, url), "HSET", "clipsmt:{"+spec.Flag+"}:1:run", "salt", fmt.Sprintf("%032x", 1))
	return start(t, url, spec)
}

func TestARealRunReachesEachAction(t *testing.T) {
	t.Parallel()
	const window, horizon = time.Hour, 500
	for name, c := range map[string]struct {
		// These are control's rate and the treatment's.
		conversion, returns [2]float64
		minDuration         time.Duration
		want                report.Action
		next                string
	}{
		"better":              {conversion: [2]float64{0.2, 0.7}, want: report.Ship, next: "clipsmt stop f --serve treatment"},
		"worse":               {conversion: [2]float64{0.9, 0.1}, want: report.Revert, next: "clipsmt stop f --serve control"},
		"better, at a price":  {conversion: [2]float64{0.2, 0.7}, returns: [2]float64{0.1, 0.9}, want: report.Review, next: "clipsmt pause f"},
		"everyone converts":   {conversion: [2]float64{1, 1}, want: report.Review, next: "clipsmt pause f"},
		"the same":            {conversion: [2]float64{0.3, 0.3}, want: report.NoGain, next: "clipsmt stop f --serve control"},
		"better, but too new": {conversion: [2]float64{0.2, 0.7}, minDuration: 7 * 24 * time.Hour, want: report.Wait},
	} {
		t.Run(name, func(t *testing.T) {
			url, shift := testenv.RealRedis(t).WithClock()
			spec := app.Spec("f")
			spec.Horizon, spec.MinDuration, spec.Metrics = horizon, experiment.Duration(c.minDuration), []experiment.Metric{
				{Name: "conversion", Event: "purchase", Kind: experiment.Binary, Window: experiment.Duration(window)},
				{Name: "returns", Event: "return", Kind: experiment.Binary, Goal: experiment.Decrease, Window: experiment.Duration(window)},
			}
			a := startSeeded(t, url, spec)
			a.Visit("f", 0, horizon+50, map[string][2]float64{"purchase": c.conversion, "return": c.returns})
			early := a.Report("f")
			if d := early.Decision; d.Action != report.Wait || d.ExpectedEnd == nil || d.ExpectedEnd.Before(early.StartedAt.Add(max(window, c.minDuration))) {
				t.Errorf("with every window open, the decision is %+v", d)
			}
			shift(2 * window)
			r := a.Report("f")
			// A run that is too young takes in units beyond its horizon.
			if d := r.Decision; d.Action != c.want || d.Next != c.next || !strings.Contains(d.Reason, "conversion") || (r.Metrics[0].Units > horizon) != (c.minDuration > 0) {
				t.Errorf("on %d units the decision is %+v", r.Metrics[0].Units, d)
			}
			testenv.OK(t, a.Shutdown()) // while the clock's proxy still runs
		})
	}
}
