package store

import (
	"math"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
)

var twoSums = experiment.Run{Spec: experiment.Spec{Metrics: []experiment.Metric{
	{Kind: experiment.Sum, Min: -10, Max: 10}, {Kind: experiment.Sum, Max: 1000},
}}}

func TestRecordLayout(t *testing.T) {
	r, _, err := layoutOf(twoSums).parseRecord("twelve bytes", "\x00\x01\x03\x00\x00\x00\x01\x002.5,-1e+300", twoSums.StartedAt, nil)
	if err != nil || r.Stage != 129 || r.Arm != experiment.Treatment || r.EnrolledAt.Sub(twoSums.StartedAt).Milliseconds() != 256 ||
		r.Covariate != 2.5 || !slices.Equal(r.Outcomes, []float64{-10, 0}) {
		t.Errorf("%+v, %v", r, err)
	}
}

func FuzzRecord(f *testing.F) {
	for _, values := range []string{"", ",1", "1,2,3", "1,2,3,4", ",,1e-07", "NaN", ",Inf", ",1e999", "0x10", "\xff"} {
		f.Add("twelve bytes", "12345678"+values)
	}
	f.Add("short", "1234567")
	f.Fuzz(func(t *testing.T, key, value string) {
		r, _, err := layoutOf(twoSums).parseRecord(key, value, twoSums.StartedAt, nil)
		if err != nil {
			return
		}
		if string(r.Key[:]) != key || r.Stage < 0 || math.IsNaN(r.Covariate) || math.IsInf(r.Covariate, 0) || len(r.Outcomes) != 2 ||
			!(math.Abs(r.Outcomes[0]) <= 10 && r.Outcomes[1] >= 0 && r.Outcomes[1] <= 1000) {
			t.Errorf("accepted %q as %+v", value, r)
		}
	})
}

func FuzzStageRow(f *testing.F) {
	f.Add("1 0 0 2 4 1 0 0 0 0 0 3 1.5 2 1e-07 1e-14 1 0 0 0 0 0 0.5 0 1700000000000 0")
	f.Add("1 0 0 2 4 1 0 0 0 0 0 3 1.5 2 1e-07 1e-14 1 0 0 0 0 0 1 0 1700000000000 0")
	f.Add("1 0 0 2 4 1 0 0 0 0 0 3 1.5 2 1e-07 1e-14 1 0 0 0 0 0 0.5 1 1700000000000 0")
	f.Add("nan")
	f.Fuzz(func(t *testing.T, row string) {
		stage, err := layoutOf(twoSums).parseStage(row)
		if err != nil {
			return
		}
		again, err := layoutOf(twoSums).parseStage(layoutOf(twoSums).formatStage(stage, layoutOf(twoSums).Row(stage)))
		if err != nil || !slices.Equal(again.Metrics, stage.Metrics) || again.Allocation != stage.Allocation ||
			stage.Segment != 0 || stage.Allocation <= 0 || stage.Allocation >= 1 {
			t.Errorf("%q became %+v, then %+v (%v)", row, stage, again, err)
		}
	})
}
