package provider_test

import (
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

func TestARealRunReachesEachActionOfNoHarm(t *testing.T) {
	t.Parallel()
	const window = experiment.Duration(time.Hour)
	for name, c := range map[string]struct {
		// These are control's rate and the treatment's.
		purchase, crash [2]float64
		// margin is conversion's, as a share of control's rate.
		margin     float64
		want       report.Action
		next, says string
		state      experiment.State
	}{
		"harmless": {[2]float64{0.6, 0.6}, [2]float64{0.1, 0.1}, 0.3,
			report.Ship, "clipsmt stop f --serve treatment", "every margin is met", experiment.Running},
		"a guardrail's harm within its margin": {[2]float64{0.6, 0.6}, [2]float64{0.05, 0.25}, 0.3,
			report.Ship, "clipsmt stop f --serve treatment", "crashes", experiment.Running},
		"harm beyond a margin": {[2]float64{0.8, 0.2}, [2]float64{0.1, 0.1}, 0.3,
			report.Revert, "clipsmt stop f --serve control", "beyond its margin", experiment.Running},
		"a guardrail's harm beyond its margin": {[2]float64{0.6, 0.6}, [2]float64{0.05, 0.9}, 0.3,
			report.Revert, "", "guardrail crashes", experiment.Stopped},
		"harm as large as the margin": {[2]float64{0.6, 0.54}, [2]float64{0.1, 0.1}, 0.1,
			report.Review, "clipsmt pause f", "harm to conversion", experiment.Running},
	} {
		t.Run(name, func(t *testing.T) {
			url, shift := testenv.RealRedis(t).WithClock()
			spec, st := app.Spec("f"), app.Store(t, url)
			spec.Aim, spec.Horizon, spec.Metrics = experiment.NoHarm, 600, []experiment.Metric{
				{Name: "conversion", Event: "purchase", Kind: experiment.Binary, Window: window, RelativeMargin: c.margin},
				{Name: "crashes", Event: "crash", Kind: experiment.Binary, Window: window, Goal: experiment.Decrease, Guardrail: true, Margin: 0.4},
			}
			a := startSeeded(t, url, spec)
			a.Visit("f", 0, 650, map[string][2]float64{"purchase": c.purchase, "crash": c.crash})
			a.Flush()
			shift(2 * time.Duration(window))
			a.Evaluate("f", "latecomer") // this write makes the plugin publish
			r := a.Report("f")
			if d := r.Decision; d.Action != c.want || d.Next != c.next || !strings.Contains(d.Reason, c.says) || r.State != c.state {
				t.Errorf("the run is %s, and the decision is %+v", r.State, d)
			}
			if crashes := r.Metrics[1]; c.want == report.Ship && c.crash[1] > c.crash[0] && (crashes.Verdict != report.Worse || crashes.MarginVerdict != report.Met) {
				t.Errorf("the guardrail is %s, and its margin is %s", crashes.Verdict, crashes.MarginVerdict)
			}
			if tally, err := st.Tally(t.Context(), "f", 0); err != nil || tally.FirstDecision == nil || tally.FirstDecision.Action != string(c.want) {
				t.Errorf("the plugin has recorded %+v, %v", tally.FirstDecision, err)
			}
			testenv.OK(t, a.Shutdown()) // while the clock's proxy still runs
		})
	}
}
