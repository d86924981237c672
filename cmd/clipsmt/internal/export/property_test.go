package export_test

import (
	"bytes"
	"cmp"
	"encoding/csv"
	goflag "flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"go.uber.org/goleak"
	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/export"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

const flag = "new-checkout"

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	goleak.VerifyTestMain(m)
}

// A row is one line of an export.
type row struct {
	unit, segment         string
	stage, arm            int
	propensity, covariate float64
	outcomes              [3]float64
}

// A modelled unit is what the test itself knows of one.
type modelled struct {
	treated         bool
	orders, revenue float64
}

func TestSumsAndReportEqualAUnitByUnitCalculation(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "20261220", "rapid.checks": "25", "rapid.shrinktime": "5s"} {
		if f := goflag.Lookup(name); f.Value.String() == f.DefValue {
			testenv.OK(t, goflag.Set(name, value))
		}
	}
	url := testenv.Redis(t)
	st, err := store.Open(url)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = st.Close() })
	// A tiny cache sends most returning units to Redis.
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url, CacheSize: 10, Experiments: []experiment.Spec{app.Spec(flag)}})
	a.Flush()
	intervals := 0
	rapid.Check(t, func(rt *rapid.T) {
		spec := app.Spec(flag)
		spec.Design = rapid.SampledFrom([]neyman.Rule{neyman.Centered, neyman.Paper, neyman.Fixed}).Draw(rt, "design")
		if rapid.Bool().Draw(rt, "segments") {
			spec.Segments = &experiment.Segments{Attribute: "platform", Values: []string{"0"}}
		}
		if rapid.Bool().Draw(rt, "covariate") {
			spec.Covariate = &experiment.Covariate{Attribute: "spend", Max: 50}
		}
		run, err := st.Restart(t.Context(), spec)
		testenv.OK(t, err)
		testenv.Eventually(t, "the provider has the run", func() bool {
			d, _ := a.Client.BooleanValueDetails(provider.WithoutEnrolment(t.Context()), flag, false, app.User("probe"))
			return d.FlagMetadata[provider.RunKey] == int64(run.Number)
		})

		population := rapid.SampledFrom([]int{1, 5, 40, 400}).Draw(rt, "population")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "order"), 0))
		model, unknown := map[string]*modelled{}, int64(0)
		for range rapid.IntRange(3, 6).Draw(rt, "steps a unit") * population {
			n := rng.IntN(population)
			id := fmt.Sprint(n)
			key := experiment.Identify(run.Salt, id).Key.String()
			switch value := rng.NormFloat64()*150 + float64(n%70); {
			case rng.IntN(2) == 0:
				treated := a.Client.Boolean(t.Context(), flag, false, openfeature.NewEvaluationContext(id, map[string]any{"platform": n % 2, "spend": n % 70}))
				if model[key] = cmp.Or(model[key], &modelled{treated: treated}); model[key].treated != treated {
					rt.Fatalf("unit %s changed arms", id)
				}
			case model[key] == nil:
				a.Track("purchase", id, value)
				unknown++
			default:
				a.Track("purchase", id, value)
				model[key].orders++
				model[key].revenue += value
			}
		}

		r := a.Report(flag)
		rows := exported(t, st, run)
		if len(rows) != len(model) || r.Health.UnknownUnit != unknown {
			rt.Fatalf("%d rows and %d unknown events, want %d and %d", len(rows), r.Health.UnknownUnit, len(model), unknown)
		}
		for _, row := range rows {
			m := model[row.unit]
			if want := [3]float64{min(m.orders, 1), min(m.orders, 50), min(max(m.revenue, -100), 500)}; row.outcomes != want || m.treated != (row.arm == 1) {
				rt.Fatalf("exported %+v, want %+v", row, m)
			}
		}
		tally, err := st.Tally(t.Context(), flag, 0)
		testenv.OK(t, err)
		for metric, m := range r.Metrics {
			checkSums(rt, tally, rows, metric)
			checkResult(rt, m.Result, rows, metric, spec.Design)
			if m.Interval != nil {
				intervals++
			}
		}
	})
	if intervals == 0 {
		t.Error("no case had enough data for an interval")
	}
}

func exported(t *testing.T, st *store.Store, run experiment.Run) (rows []row) {
	var out bytes.Buffer
	testenv.OK(t, export.CSV(t.Context(), &out, st, run))
	lines, err := csv.NewReader(&out).ReadAll()
	testenv.OK(t, err)
	for _, line := range lines[1:] {
		text := func(column string) string {
			if i := slices.Index(lines[0], column); i >= 0 {
				return line[i]
			}
			return "0"
		}
		number := func(column string) float64 {
			f, err := strconv.ParseFloat(text(column), 64)
			testenv.OK(t, err)
			return f
		}
		rows = append(rows, row{
			text("unit"), text("segment"), int(number("stage")), slices.Index([]string{"control", "treatment"}, text("arm")),
			number("propensity"), number("covariate"), [3]float64{number("conversion"), number("orders"), number("revenue")},
		})
	}
	return rows
}

func near(t *rapid.T, what string, got, want float64) {
	if !(math.Abs(got-want) <= 1e-9*max(1, math.Abs(want))) {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func checkSums(t *rapid.T, tally experiment.Tally, rows []row, metric int) {
	byStage := make([][]row, len(tally.Stages))
	for _, r := range rows {
		byStage[r.stage] = append(byStage[r.stage], r)
	}
	for i, stage := range tally.Stages {
		for arm, got := range []neyman.Sums{stage.Metrics[metric].Control, stage.Metrics[metric].Treatment} {
			var want [7]float64
			for _, r := range byStage[i] {
				if x, y := r.covariate, r.outcomes[metric]; r.arm == arm {
					near(t, "propensity", r.propensity, stage.Allocation)
					for k, term := range [7]float64{1, math.Ceil(min(1, math.Abs(y))), y, y * y, x, x * x, x * y} {
						want[k] += term
					}
				}
			}
			for k, stored := range [7]float64{float64(got.N), float64(got.NonZero), got.Sum, got.SumSquares, got.X, got.XX, got.XY} {
				near(t, fmt.Sprintf("sum %d of stage %d", k, i), stored, want[k])
			}
		}
	}
}

// guess predicts both of a unit's outcomes from the earlier stages of its segment.
func guess(rows []row, unit row, metric int) (g [2]float64) {
	var n, meanX, sumY [2]float64
	var earlier []*row
	for i := range rows {
		if r := &rows[i]; r.stage < unit.stage && r.segment == unit.segment {
			earlier = append(earlier, r)
		}
	}
	if len(earlier) == 0 {
		return g
	}
	for _, r := range earlier {
		n[r.arm]++
		meanX[r.arm] += (r.covariate - meanX[r.arm]) / n[r.arm]
		sumY[r.arm] += r.outcomes[metric]
	}
	var xy, xx, slope float64
	for _, r := range earlier {
		dx := r.covariate - meanX[r.arm]
		xy, xx = xy+dx*r.outcomes[metric], xx+dx*dx
	}
	if len(earlier) >= 100 && xx > 0 {
		slope = xy / xx
	}
	for arm := range g {
		g[arm] = (sumY[arm]+(sumY[0]+sumY[1])/float64(len(earlier)))/(n[arm]+1) + slope*(unit.covariate-meanX[arm])
	}
	return g
}

func checkResult(t *rapid.T, got report.Result, rows []row, metric int, design neyman.Rule) {
	if got.Units != int64(len(rows)) || got.ATE == nil && got.Reason == "" {
		t.Fatalf("%d rows gave %+v", len(rows), got)
	}
	for _, estimator := range []struct {
		effect            report.Effect
		guesses, headline bool
	}{{got.AIPW, true, design != neyman.Paper}, {got.AHT, false, design == neyman.Paper}} {
		if estimator.effect.ATE == nil {
			if len(rows) > 100 {
				t.Fatalf("no estimate from %d units", len(rows))
			}
			continue
		}
		var effects, controls []float64
		for _, r := range rows {
			var score [2]float64
			if estimator.guesses {
				score = guess(rows, r, metric)
			}
			score[r.arm] += (r.outcomes[metric] - score[r.arm]) / [2]float64{1 - r.propensity, r.propensity}[r.arm]
			effects, controls = append(effects, score[1]-score[0]), append(controls, score[0])
		}
		n := float64(len(rows))
		ate, se := stat.Mean(effects, nil), stat.PopStdDev(effects, nil)/math.Sqrt(n)
		near(t, "ate", *estimator.effect.ATE, ate)
		near(t, "se", *estimator.effect.SE, se)
		if !estimator.headline {
			continue
		}
		near(t, "headline", *got.ATE, ate)
		near(t, "control mean", *got.Control.Mean, stat.Mean(controls, nil))
		if got.Interval != nil {
			l := 2 * math.Log(20)
			x := n * (l + math.Log(1+l)) / 10000
			near(t, "upper bound", got.Interval[1], ate+se*math.Sqrt((1+1/x)*(math.Log(1+x)+l)))
		}
	}
}
