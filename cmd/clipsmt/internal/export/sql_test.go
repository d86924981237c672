package export_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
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

// drifting returns a run whose outcomes and allocation change as it goes. Of several treatments, p49 is dropped half-way.
func drifting(t *testing.T, arms string) (r report.Report, csv string) {
	specs, err := experiment.Parse("spec", []byte(`{flag: price, control: 19, `+arms+`, metrics: [
  {name: revenue, event: purchase, kind: sum, max: 500}, {name: orders, event: purchase, kind: count, max: 50},
  {name: basket, kind: ratio, numerator: revenue, denominator: orders}]}`))
	testenv.OK(t, err)
	st, rng := app.Store(t, testenv.Redis(t)), rand.New(rand.NewPCG(1, 0))
	run, err := st.Create(t.Context(), specs[0])
	testenv.OK(t, err)
	const batches, size = 40, 30
	for batch := range batches {
		if batch == batches/2 && run.Spec.TreatmentCount() > 1 {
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

const threePrices = "treatments: {p24: 24, p29: 29, p49: 49}"

func TestTheExportsChancesGiveEachComparison(t *testing.T) {
	r, csv := drifting(t, threePrices)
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

func TestTheAnalystsSQLGivesTheReportsEstimates(t *testing.T) {
	url := os.Getenv("CLIPSMT_TEST_POSTGRES")
	if url == "" {
		t.Skip("set CLIPSMT_TEST_POSTGRES to the URL of a PostgreSQL server")
	}
	page, err := os.ReadFile(filepath.Join("..", "..", "..", "..", "docs", "analysts.md"))
	testenv.OK(t, err)
	blocks := regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	viewOfOne, viewOfSeveral, effect, ratio := blocks[1][1], blocks[2][1], blocks[3][1], blocks[4][1]
	check := func(csv, columns, view string, metrics []report.Metric) {
		t.Helper()
		psql := exec.CommandContext(t.Context(), "psql", "-XqtA", "-F", " ", "-v", "ON_ERROR_STOP=1", url)
		psql.Stdin = strings.NewReader("SET search_path = pg_temp;\n" +
			"CREATE TABLE export (unit text, stage int, arm text, propensity float8, enrolled_at timestamptz, revenue float8, orders float8" + columns + ");\n" +
			"COPY export FROM stdin WITH (FORMAT csv, HEADER match);\n" + csv + "\\.\n" +
			strings.Replace(view, "conversion AS y", "revenue AS y, orders AS d", 1) + effect + ratio)
		psql.Stderr = t.Output()
		out, err := psql.Output()
		testenv.OK(t, err)
		var got [5]float64
		_, err = fmt.Sscan(string(out), &got[0], &got[1], &got[2], &got[3], &got[4])
		testenv.OK(t, err)
		for i, want := range [5]float64{float64(metrics[0].Units), *metrics[0].AIPW.ATE, *metrics[0].AIPW.SE, *metrics[2].AHT.ATE, *metrics[2].AHT.SE} {
			if math.Abs(got[i]-want) > 1e-9 {
				t.Errorf("number %d of %v should be %v, with %s", i, got, want, view)
			}
		}
	}
	r, csv := drifting(t, "treatment: 24")
	check(csv, "", viewOfOne, r.Metrics)
	r, csv = drifting(t, threePrices)
	for _, c := range r.Comparisons {
		check(csv, ", chance float8, chance_p24 float8, chance_p29 float8, chance_p49 float8", strings.ReplaceAll(viewOfSeveral, "p24", c.Treatment), c.Metrics)
	}
}
