package export_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/export"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// drifting returns a run whose outcomes and allocation change as it goes. Its treatment p49 is dropped half-way.
func drifting(t *testing.T) (r report.Report, csv string) {
	specs, err := experiment.Parse("spec", []byte(`{flag: price, control: 19, treatments: {p24: 24, p29: 29, p49: 49}, metrics: [
  {name: revenue, event: purchase, kind: sum, max: 500}, {name: orders, event: purchase, kind: count, max: 50},
  {name: basket, kind: ratio, numerator: revenue, denominator: orders}]}`))
	testenv.OK(t, err)
	st, rng := app.Store(t, testenv.Redis(t)), rand.New(rand.NewPCG(1, 0))
	run, err := st.Create(t.Context(), specs[0])
	testenv.OK(t, err)
	const batches, size = 40, 30
	for batch := range batches {
		if batch == batches/2 {
			run, err = st.Drop(t.Context(), "price", "p49")
			testenv.OK(t, err)
		}
		var list ops.List
		for i := range size {
			unit := experiment.Identify(run.Salt, fmt.Sprint(batch*size+i))
			list = list.Enrol(ops.Enrolment{Unit: unit}, time.Now())
			for range rng.IntN(3) {
				list = list.Track(ops.Event{Key: unit.Key, Metrics: 0b11, Value: float64(batch) + 20*rng.Float64()}, time.Now())
			}
		}
		_, err = st.Write(t.Context(), run, store.Batch{
			Writer: "w", Sequence: uint64(batch + 1), Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{0.5 + 0.3*float64(batch)/batches},
		})
		testenv.OK(t, err)
	}
	tally, err := st.Tally(t.Context(), "price", 0)
	testenv.OK(t, err)
	var out strings.Builder
	testenv.OK(t, export.CSV(t.Context(), &out, st, tally.Run))
	return report.Build(tally), out.String()
}

func TestTheExportsChancesGiveEachComparison(t *testing.T) {
	r, csv := drifting(t)
	for i, c := range r.Comparisons {
		var sum, units float64
		for line := range strings.Lines(strings.SplitN(csv, "\n", 2)[1]) {
			var key, arm, at string
			var stage, propensity, revenue, orders, chance float64
			var chances [3]float64
			_, err := fmt.Sscan(strings.ReplaceAll(line, ",", " "), &key, &stage, &arm, &propensity, &at, &revenue, &orders, &chance, &chances[0], &chances[1], &chances[2])
			testenv.OK(t, err)
			if math.Abs(chances[0]+chances[1]+chances[2]-propensity) > 1e-12 || arm == c.Treatment && chance != chances[i] {
				t.Fatalf("the chances of %s do not agree", line)
			}
			if chances[i] > 0 {
				sum, units = sum+map[string]float64{c.Treatment: 1, "control": -1}[arm]*revenue/chance, units+1
			}
		}
		if m := c.Metrics[0]; float64(m.Units) != units || math.Abs(*m.AHT.ATE-sum/units) > 1e-9 {
			t.Errorf("%s: the export gives %v over %v units, and the report %v over %d", c.Treatment, sum/units, units, *m.AHT.ATE, m.Units)
		}
	}
}
