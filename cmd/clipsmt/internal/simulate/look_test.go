package simulate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func TestCoverageIsOfTheReportsOwnIntervals(t *testing.T) {
	revenue := Outcome{0.3, lognormal{3, 1.2, 500}}
	for name, c := range map[string]Config{
		"a rate":                 {Segments: rates(0.2, 0.23)},
		"skew":                   {Segments: []Segment{{Control: revenue, Treatment: revenue}}, Design: Fixed, Allocation: 0.8},
		"only a final look":      {Segments: rates(0.018, 0.018)},
		"strain":                 {Segments: rates(0.2, 0.22), Design: Fixed, Allocation: 0.5},
		"segments and a delay":   {Segments: append(rates(0.2, 0.23), rates(0.5, 0.53)...), Delay: 300},
		"a covariate and an aim": {Segments: rates(0.2, 0.2), Covariate: true, Correlation: 0.5, Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.12}},
		"paper":                  {Segments: rates(0.2, 0.23), Design: Paper},
	} {
		t.Run(name, func(t *testing.T) {
			c.Horizon, c.Units = 3000, 3400
			var compared int
			for seed := range uint64(2) {
				run := newModel(c).newTrial(rand.NewPCG(seed, 1))
				checked, order := map[int64]neyman.Interval{}, []int64{}
				run.observe = func(r judge.Reading) {
					checked[run.lookedAt], order = r.Interval(), append(order, run.lookedAt)
					if name == "strain" {
						run.rule.Allocation = 0.95
					}
				}
				run.run(t.Context())
				tally := run.tally()
				path := report.Path(tally)
				if !slices.EqualFunc(path, slices.Compact(order)[:min(len(path), len(checked))], func(l report.Look, units int64) bool { return l.Units == units }) {
					t.Fatalf("the report looks at %v, and the simulator at %v", path, order)
				}
				for i, stage := range tally.Stages {
					if i%8 != 0 && i < len(tally.Stages)-1 {
						continue // reports are slow
					}
					tally.At = stage.LastAt.Add(time.Duration(tally.Run.Spec.Metrics[0].Window))
					m := report.Build(tally).Metrics[0]
					if m.Interval == nil {
						continue
					}
					compared++
					if got := checked[m.Units]; math.Abs(got[0]-m.Interval[0])+math.Abs(got[1]-m.Interval[1]) > 1e-9 {
						t.Fatalf("over %d units the report has %v, and the simulator %v", m.Units, *m.Interval, got)
					}
				}
			}
			if compared == 0 {
				t.Error("no report had an interval")
			}
		})
	}
}

// Reports are built only when a look suggests a decision. One that is built at every look must find none sooner.
func TestTheDecisionIsTheFirstThatAReportShows(t *testing.T) {
	noHarm := func(c Config) Config {
		c.Aim, c.Margin = experiment.NoHarm, neyman.Margin{Absolute: 0.06}
		return c
	}
	for name, c := range map[string]Config{
		"a gain":               {Segments: rates(0.2, 0.3), Aim: experiment.Gain, Delay: 100},
		"no gain":              {Segments: rates(0.2, 0.2), Aim: experiment.Gain, Horizon: 2000},
		"no harm":              noHarm(Config{Segments: append(rates(0.2, 0.26), rates(0.4, 0.44)...)}),
		"too rare to harm":     noHarm(Config{Segments: rates(0.001, 0.001), Goal: experiment.Decrease}),
		"a hopeless margin":    noHarm(Config{Segments: rates(0.2, 0.13), Horizon: 2000, Delay: 100}),
		"a guardrail's stop":   noHarm(Config{Segments: rates(0.01, 0.3), Guardrail: true, Horizon: 2000}),
		"a guardrail's margin": noHarm(Config{Segments: rates(0.1, 0.11), Guardrail: true}),
	} {
		c.Units, c.LookEvery = 2500, 2500
		for seed := range uint64(3) {
			want, slow := report.Decision{Action: report.Wait}, newModel(c).newTrial(rand.NewPCG(seed, 2))
			for slow.now < c.Units+c.Delay && want.Action == report.Wait {
				if slow.step(); c.Horizon == 0 {
					slow.look(&slow.overall)
				}
				want = report.Build(slow.tallyNow()).Decision
			}
			if want.First == nil {
				t.Fatalf("%s: there is no decision: %s", name, want.Reason)
			}
			got := newModel(c).newTrial(rand.NewPCG(seed, 2)).run(t.Context()).decision
			if string(got.action) != want.First.Action || got.units != want.First.Units || (got.estimate == nil) != (want.Estimate == nil) ||
				got.estimate != nil && *got.estimate != *want.Estimate {
				t.Errorf("%s: got %+v, want %+v", name, got, want.First)
			}
		}
	}
}
