package publish

import (
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func TestWhichArmsAreShownToBeWorse(t *testing.T) {
	lower, unclear, higher := &neyman.Interval{-2, -1}, &neyman.Interval{-2, 1}, &neyman.Interval{1, 2}
	neither, control, treatment := experiment.WorseArms{}, experiment.WorseArms{Control: true}, experiment.WorseArms{Treatment: true}
	inSegments := func(r *report.Report) {
		for _, i := range []*neyman.Interval{lower, nil, higher} {
			r.Segments = append(r.Segments, report.Segment{Metrics: []report.Metric{{Result: report.Result{Interval: i}}}})
		}
	}
	for name, c := range map[string]struct {
		headline *neyman.Interval
		edit     func(*report.Report)
		want     []experiment.WorseArms
	}{
		"no interval":        {nil, nil, []experiment.WorseArms{neither}},
		"a loss":             {lower, nil, []experiment.WorseArms{treatment}},
		"a gain":             {higher, nil, []experiment.WorseArms{control}},
		"less is better":     {lower, func(r *report.Report) { r.Metrics[0].Goal = experiment.Decrease }, []experiment.WorseArms{control}},
		"open windows":       {unclear, func(r *report.Report) { r.Metrics[0].Provisional = &report.Result{Interval: lower} }, []experiment.WorseArms{neither}},
		"later units":        {unclear, func(r *report.Report) { r.Decision.Interval = lower }, []experiment.WorseArms{treatment}},
		"the first decision": {unclear, func(r *report.Report) { r.Decision.First = &experiment.FirstDecision{Interval: lower} }, []experiment.WorseArms{treatment}},
		"segments":           {unclear, inSegments, []experiment.WorseArms{treatment, neither, control}},
		"segments and all":   {lower, inSegments, []experiment.WorseArms{treatment, treatment, {Control: true, Treatment: true}}},
	} {
		r := report.Report{Metrics: []report.Metric{{Goal: experiment.Increase, Result: report.Result{Interval: c.headline}}}}
		if c.edit != nil {
			c.edit(&r)
		}
		if got := worseArms(r); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
