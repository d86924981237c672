package replay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	goleak.VerifyTestMain(m)
}

type bench struct {
	url   string
	store *store.Store
}

func newBench(t *testing.T) bench {
	url := testenv.Redis(t)
	st, err := store.Open(url)
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, st.Close()) })
	return bench{url, st}
}

func (b bench) run(ctx context.Context, t *testing.T, p *Plan, progress func(int)) (report.Report, error) {
	testenv.OK(t, p.Create(t.Context(), b.store))
	return p.Run(ctx, b.url, slog.New(slog.DiscardHandler), progress)
}

func (b bench) finish(t *testing.T, p *Plan) report.Report {
	t.Helper()
	done := 0
	r, err := b.run(t.Context(), t, p, func(units int) { done += units })
	testenv.OK(t, err)
	if want := p.Spec.PlannedUnits; r.Units.Total() != want || int64(done) != want {
		t.Fatalf("%d units enrolled and %d were announced, want %d", r.Units.Total(), done, want)
	}
	return r
}

// The salt is random, so estimates get six standard errors.
func near(t *testing.T, m report.Metric, truth float64) {
	t.Helper()
	if math.Abs(*m.ATE-truth) > 6**m.SE {
		t.Errorf("the effect is %v ± %v, want %v", *m.ATE, *m.SE, truth)
	}
}

// armsApart gives each arm one outcome, so that a report's sums can be checked exactly.
const armsApart = "a,-2,,\nb,3.5,,\n"

func checkSums(t *testing.T, r report.Report) {
	t.Helper()
	if m := r.Metrics[0]; m.Control.Sum != -2*float64(r.Units.Control) || m.Treatment.Sum != 3.5*float64(r.Units.Treatment) {
		t.Errorf("%+v units have the sums %v and %v", r.Units, m.Control.Sum, m.Treatment.Sum)
	}
}

func TestEachUnitGetsItsArmsOutcome(t *testing.T) {
	p, _ := plan(t, armsApart, plain, Options{Units: 500})
	checkSums(t, newBench(t).finish(t, p))
}

func TestAllocationAdapts(t *testing.T) {
	// The spreads are 1 and 4, so the Neyman allocation is 0.8.
	p, _ := plan(t, "a,9,,\na,11,,\nb,8,,\nb,16,,\n", plain, Options{Units: 3000, Seed: 1})
	r := newBench(t).finish(t, p)
	near(t, r.Metrics[0], 2)
	if share := float64(r.Units.Treatment) / 3000; math.Abs(r.Allocation-0.8) > 0.05 || share < 0.68 {
		t.Errorf("the allocation is %v, and %v of units were treated", r.Allocation, share)
	}
}

func TestEachSegmentAdaptsToItsOwnSpreads(t *testing.T) {
	query := plain
	query.Segment = adjusted.Segment
	p, _ := plan(t, "a,26,,one\na,34,,one\nb,29,,one\nb,31,,one\na,29,,two\na,31,,two\nb,26,,two\nb,34,,two\n", query, Options{Units: 4000, Seed: 1})
	r := newBench(t).finish(t, p)
	for i, want := range []float64{0.2, 0.8} {
		if s := r.Segments[i]; math.Abs(s.Allocation-want) > 0.02 {
			t.Errorf("segment %s has the allocation %v, want %v", s.Name, s.Allocation, want)
		}
	}
}

func TestCovariateAndSegments(t *testing.T) {
	p, _ := plan(t, correlated(), adjusted, Options{Units: 3000, Seed: 1})
	r := newBench(t).finish(t, p)
	if m := r.Metrics[0]; r.Covariate != "x" || *m.VarianceRemoved < 0.7 {
		t.Errorf("covariate %q removed %v of the variance", r.Covariate, *m.VarianceRemoved)
	}
	if r.Segments[0].Name != "large" || r.Segments[1].Name != "small" {
		t.Fatalf("got the segments %+v", r.Segments)
	}
	near(t, r.Segments[0].Metrics[0], 5)
	near(t, r.Segments[1].Metrics[0], 1)
}

func TestOtherExperimentsAreUntouched(t *testing.T) {
	b := newBench(t)
	first, _ := plan(t, armsApart, plain, Options{Flag: "taken", Units: 50})
	before := b.finish(t, first)

	same, _ := plan(t, armsApart, plain, Options{Flag: "taken"})
	if err := same.Create(t.Context(), b.store); !errors.Is(err, store.ErrExists) {
		t.Errorf("got %v, want a refusal", err)
	}
	// This one has the same outcome column and unit ids.
	second, _ := plan(t, armsApart, plain, Options{Units: 100})
	b.finish(t, second)

	tally, err := b.store.Tally(t.Context(), "taken", 0)
	testenv.OK(t, err)
	after := report.Build(tally)
	if !reflect.DeepEqual(after.Metrics, before.Metrics) || after.Health.Counters != before.Health.Counters {
		t.Errorf("it was\n%+v\nand is\n%+v", before, after)
	}
}

func TestInterruptLeavesNoUnitWithoutItsOutcome(t *testing.T) {
	p, _ := plan(t, armsApart, plain, Options{Units: 1e9})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var done int64
	r, err := newBench(t).run(ctx, t, p, func(units int) {
		if done += int64(units); done > 200 {
			cancel()
		}
	})
	if !errors.Is(err, ErrInterrupted) || r.Units.Total() != done {
		t.Fatalf("got %d of %d units, and %v", r.Units.Total(), done, err)
	}
	checkSums(t, r)
}

func TestPausingEndsTheReplay(t *testing.T) {
	b := newBench(t)
	p, _ := plan(t, armsApart, plain, Options{Flag: "f", Units: 1e9})
	_, err := b.run(t.Context(), t, p, func(int) {
		_, err := b.store.Pause(t.Context(), "f")
		testenv.OK(t, err)
	})
	if !strings.Contains(fmt.Sprint(err), "did not enrol") {
		t.Errorf("got %v", err)
	}
}

func TestAHarmlessChangeShipsUnderNoHarm(t *testing.T) {
	o := Options{Units: 1000, Seed: 1, Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.1}}
	p, _ := plan(t, "a,9,,\na,11,,\nb,9,,\nb,11,,\n", plain, o)
	r := newBench(t).finish(t, p)
	if m := r.Metrics[0]; r.Decision.Action != report.Ship || m.MarginVerdict != report.Met || m.RelativeMargin != 0.1 {
		t.Errorf("%s: %s", r.Decision.Action, r.Decision.Reason)
	}
}
