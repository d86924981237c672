package bench

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// BenchmarkManyMetrics compares an event for one metric of 24 with an event for one of 2.
func BenchmarkManyMetrics(b *testing.B) {
	const units, events = 100_000, 10_000
	for _, c := range []struct {
		name string
		// place is the index of the metric that takes the event, and others how many events each unit has had for the rest.
		place, others int
	}{{"the last of 24, alone", 23, 0}, {"the second of 24, all in use", 1, 3}, {"the last of 24, all in use", 23, 3}} {
		b.Run(c.name, func(b *testing.B) {
			many, two := startWide(b, units, experiment.MetricLimit, c.place, c.others), startWide(b, units, 2, 1, c.others)
			printer(b)(compare(Result{Measure: c.name + ": Redis's CPU an event", Beside: "one of 2", Unit: "ns"}, rounds, many.pages(events), two.pages(events)))
			many.checkKept(b, c.place)
			two.checkKept(b, 1)
		})
	}
}

// startWide returns a site with so many sums. Each unit has had some events, for any of the other metrics.
func startWide(b *testing.B, units, metrics, place, others int) site {
	s := enrolledSite(b, units, 1, func(spec *experiment.Spec) {
		spec.Aim, spec.Metrics = experiment.Gain, nil
		for i := range metrics {
			spec.Metrics = append(spec.Metrics, experiment.Metric{Name: fmt.Sprint("m", i), Event: fmt.Sprint("e", i), Kind: experiment.Sum, Max: 1e9})
		}
		spec.Metrics[place].Event = spec.Flag
	})
	for i := range others * units {
		event := fmt.Sprint("e", (place+1+rand.IntN(metrics-1))%metrics)
		if s.wrapped.Track(s.ctx, event, s.users[i%units], openfeature.NewTrackingEventDetails(float64(rand.IntN(10_000))/100)); i%10_000 == 0 {
			testenv.OK(b, s.settle())
		}
	}
	testenv.OK(b, s.settle())
	return s
}

// BenchmarkBreakdowns compares the memory that a unit takes with and without breakdowns.
func BenchmarkBreakdowns(b *testing.B) {
	const units = 200_000
	var values []string
	for i := range experiment.MaxBreakdownValues {
		values = append(values, fmt.Sprint(i))
	}
	bytesAUnit := func(breakdowns int) float64 {
		var names []string
		for i := range breakdowns {
			names = append(names, fmt.Sprint("a", i))
		}
		r := startRig(b, setup{url: testenv.RealRedis(b).URL, edit: func(spec *experiment.Spec) {
			for _, name := range names {
				spec.Breakdowns = append(spec.Breakdowns, experiment.Breakdown{Attribute: name, Values: values})
			}
		}})
		before := must(b)(r.info("used_memory"))
		together(100, units/100, func() {
			attributes := map[string]any{}
			for _, name := range names {
				attributes[name] = values[rand.IntN(len(values))]
			}
			r.wrapped.Boolean(r.ctx, r.flag, false, openfeature.NewEvaluationContext(userID(r.units.Add(1)), attributes))
		})
		testenv.OK(b, r.check())
		return (must(b)(r.info("used_memory")) - before) / units
	}
	none := bytesAUnit(0)
	for _, n := range []int{1, 3, experiment.MaxBreakdowns} {
		with := bytesAUnit(n)
		fmt.Printf("%d breakdowns: %.1f bytes a unit, beside %.1f with none, which is %.2f for each\n", n, with, none, (with-none)/float64(n))
	}
}
