package report_test

import (
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

func TestSampleRatioUsesTheAllocations(t *testing.T) {
	for _, c := range []struct {
		allocation float64
		treated    int64
		ok         bool
	}{{0.8, 8000, true}, {0.8, 8120, true}, {0.8, 8200, false}, {0.8, 5000, false}, {0.5, 8000, false}} {
		tally := oneStage(tallytest.Conversion("f"), converted(100, 10000-c.treated), converted(100, c.treated))
		tally.Stages[0].Allocation = c.allocation
		h := report.Build(tally).Health
		near(t, "expected", &h.SampleRatio.Expected, 10000*c.allocation)
		if h.SampleRatio.OK != c.ok || h.SampleRatio.Treated != c.treated || slices.Contains(codes(t, h), "sample_ratio") == c.ok {
			t.Errorf("%+v: %+v", c, h)
		}
	}
	if empty := report.Build(tallytest.Simulate(tallytest.Conversion("f"), 0, 0, nil)).Health.SampleRatio; !empty.OK || empty.PValue != nil {
		t.Errorf("with no units: %+v", empty)
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct {
		counters experiment.Counters
		perArm   int64
		want     []string
	}{
		{experiment.Counters{Events: 1, UnknownUnit: 9, BeforeEnrolment: 9, AfterWindow: 9, AfterStop: 9, Duplicate: 9, Fallback: 9, Forgotten: 9}, 500, nil},
		{experiment.Counters{Dropped: 1}, 1, []string{"dropped"}},
		{experiment.Counters{Crossed: 1}, 1, []string{"crossed"}},
		{experiment.Counters{MissingID: 1}, 1, []string{"missing_id"}},
		{experiment.Counters{InvalidValue: 1, TypeMismatch: 1}, 1, []string{"invalid_value", "type_mismatch"}},
		{experiment.Counters{}, 499, nil},
		{experiment.Counters{}, 500, []string{"no_events"}},
	} {
		tally := oneStage(tallytest.Conversion("f"), converted(0, c.perArm), converted(0, c.perArm))
		tally.Counters = c.counters
		if h := report.Build(tally).Health; !slices.Equal(codes(t, h), c.want) || h.Counters != c.counters {
			t.Errorf("%+v: got %+v", c, h)
		}
	}
}

func codes(t *testing.T, h report.Health) (codes []string) {
	t.Helper()
	for _, w := range h.Warnings {
		if w.Message == "" || w.Cure == "" {
			t.Errorf("incomplete warning %+v", w)
		}
		codes = append(codes, w.Code)
	}
	return codes
}
