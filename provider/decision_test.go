package provider_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func TestARealRunReachesEachAction(t *testing.T) {
	t.Parallel()
	const window, horizon = time.Hour, 500
	// The arms come from a random salt, so every effect is many errors from its boundary.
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
		"everyone converts":   {conversion: [2]float64{1, 1}, want: report.NoGain, next: "clipsmt stop f --serve control"},
		"better, but too new": {conversion: [2]float64{0.2, 0.7}, minDuration: 7 * 24 * time.Hour, want: report.Wait},
	} {
		t.Run(name, func(t *testing.T) {
			url, shift := testenv.RealRedis(t).WithClock()
			spec := app.Spec("f")
			spec.Horizon, spec.MinDuration, spec.Metrics = horizon, experiment.Duration(c.minDuration), []experiment.Metric{
				{Name: "conversion", Event: "purchase", Kind: experiment.Binary, Window: experiment.Duration(window)},
				{Name: "returns", Event: "return", Kind: experiment.Binary, Goal: experiment.Decrease, Window: experiment.Duration(window)},
			}
			a := app.Start(t, app.Flags("f", true), provider.Options{RedisURL: url, Experiments: []experiment.Spec{spec}})
			a.Flush()
			rng := rand.New(rand.NewPCG(1, 2))
			for i := range horizon + 50 {
				id, arm := fmt.Sprint(i), 0
				if a.Evaluate("f", id).Value {
					arm = 1
				}
				if rng.Float64() < c.conversion[arm] {
					a.Track("purchase", id, 0)
				}
				if rng.Float64() < c.returns[arm] {
					a.Track("return", id, 0)
				}
			}
			early := a.Report("f")
			if d := early.Decision; d.Action != report.Wait || d.ExpectedEnd == nil || d.ExpectedEnd.Before(early.StartedAt.Add(max(window, c.minDuration))) {
				t.Errorf("with every window open, the decision is %+v", d)
			}
			shift(2 * window)
			r := a.Report("f")
			if d := r.Decision; d.Action != c.want || d.Next != c.next || !strings.Contains(d.Reason, "conversion") || r.Metrics[0].Units > horizon {
				t.Errorf("on %d units the decision is %+v", r.Metrics[0].Units, d)
			}
			testenv.OK(t, a.Shutdown()) // while the clock's proxy still runs
		})
	}
}
