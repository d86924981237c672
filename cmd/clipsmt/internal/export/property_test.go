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
	"gonum.org/v1/gonum/floats"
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

// seedRapid sets those of rapid's flags that the command line has not.
func seedRapid(t *testing.T, checks int) {
	for name, value := range map[string]string{"rapid.seed": "20261220", "rapid.checks": strconv.Itoa(checks), "rapid.shrinktime": "5s"} {
		if f := goflag.Lookup(name); f.Value.String() == f.DefValue {
			testenv.OK(t, goflag.Set(name, value))
			t.Cleanup(func() { testenv.OK(t, goflag.Set(name, f.DefValue)) })
		}
	}
}

func awaitRun(t *testing.T, a *app.App, run experiment.Run) {
	testenv.Eventually(t, "the provider has the run", func() bool {
		d, _ := a.Client.BooleanValueDetails(provider.WithoutEnrolment(t.Context()), flag, false, app.User("probe"))
		return d.FlagMetadata[provider.RunKey] == int64(run.Number)
	})
}

func TestSumsAndReportEqualAUnitByUnitCalculation(t *testing.T) {
	seedRapid(t, 25)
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
		awaitRun(t, a, run)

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

// aipwScores returns both scores of each unit of one segment, following
// docs/method.md, and what the opening stages add to their sum of squares.
func aipwScores(rows []row, metric int) (scores [][2]float64, extra float64) {
	var stages [][]row
	for _, r := range slices.SortedFunc(slices.Values(rows), func(a, b row) int { return a.stage - b.stage }) {
		if len(stages) == 0 || stages[len(stages)-1][0].stage != r.stage {
			stages = append(stages, nil)
		}
		stages[len(stages)-1] = append(stages[len(stages)-1], r)
	}
	var earlier [2]struct{ y, x, weight []float64 }
	for _, stage := range stages {
		opening := min(len(earlier[0].y), len(earlier[1].y)) < 5
		slope := slopeFor(stage, earlier[0].x, earlier[0].y, earlier[1].x, earlier[1].y)
		var added [2]float64
		for _, r := range stage {
			var score [2]float64
			for arm, e := range earlier {
				score[arm] = stat.Mean(e.y, e.weight) + slope*(r.covariate-stat.Mean(e.x, e.weight))
			}
			score[r.arm] += (r.outcomes[metric] - score[r.arm]) / [2]float64{1 - r.propensity, r.propensity}[r.arm]
			scores = append(scores, score)
			added[r.arm]++
		}
		for arm, e := range earlier {
			memory := max(100, float64(len(e.y))/20)
			floats.Scale(memory/(memory+added[arm]), e.weight)
		}
		for _, r := range stage {
			e := &earlier[r.arm]
			e.y, e.x, e.weight = append(e.y, r.outcomes[metric]), append(e.x, r.covariate), append(e.weight, 1)
		}
		if opening {
			scores, extra = openingScores([2][]float64{earlier[0].y, earlier[1].y})
		}
	}
	return scores, extra
}

// openingScores add up to a plain difference in means.
func openingScores(y [2][]float64) (scores [][2]float64, extra float64) {
	n0, n1 := float64(len(y[0])), float64(len(y[1]))
	if n0 == 0 || n1 == 0 {
		return nil, 0
	}
	pooled := (n0*stat.PopVariance(y[0], nil) + n1*stat.PopVariance(y[1], nil)) / max(n0+n1-2, 1)
	for arm := range y {
		for _, outcome := range y[arm] {
			score := [2]float64{stat.Mean(y[0], nil), stat.Mean(y[1], nil)}
			score[arm] += (outcome - score[arm]) * float64(len(y[0])+len(y[1])) / float64(len(y[arm]))
			scores = append(scores, score)
		}
	}
	return scores, pooled * (n0 + n1) * (n0 + n1) * (1/(n0*n0) + 1/(n1*n1))
}

func slopeFor(stage []row, x0, y0, x1, y1 []float64) float64 {
	x := slices.Concat(x0, x1)
	if len(x) < 100 || slices.Max(x) == slices.Min(x) {
		return 0
	}
	var xy, xx, coming float64
	for _, arm := range [][2][]float64{{x0, y0}, {x1, y1}} {
		mean := stat.Mean(arm[0], nil)
		for i, v := range arm[0] {
			xy, xx = xy+(v-mean)*arm[1][i], xx+(v-mean)*(v-mean)
		}
	}
	mean, variance := stat.PopMeanVariance(x, nil)
	for _, r := range stage {
		coming += (r.covariate-mean)*(r.covariate-mean) - 2*variance
	}
	seen := variance * float64(len(x))
	values := math.Pow(floats.Sum(x), 2) / floats.Dot(x, x)
	return xy / xx / (1 + math.Pow(max(0, coming)/seen/min(max(values/50, 0.2), 1), 2))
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
		var scores [][2]float64
		var extra float64
		bySegment := map[string][]row{}
		for _, r := range rows {
			if bySegment[r.segment] = append(bySegment[r.segment], r); !estimator.guesses {
				var score [2]float64
				score[r.arm] = r.outcomes[metric] / [2]float64{1 - r.propensity, r.propensity}[r.arm]
				scores = append(scores, score)
			}
		}
		for _, segment := range bySegment {
			if estimator.guesses {
				more, squares := aipwScores(segment, metric)
				scores, extra = append(scores, more...), extra+squares
			}
		}
		var effects, controls []float64
		for _, score := range scores {
			effects, controls = append(effects, score[1]-score[0]), append(controls, score[0])
		}
		n := float64(len(scores))
		ate, se := stat.Mean(effects, nil), math.Sqrt(n*stat.PopVariance(effects, nil)+extra)/n
		near(t, "ate", *estimator.effect.ATE, ate)
		if se > 1e-9 { // an error of 0 is widened
			near(t, "se", *estimator.effect.SE, se)
		}
		if !estimator.headline {
			continue
		}
		near(t, "headline", *got.ATE, ate)
		bounds := app.Spec(flag).Metrics[metric]
		if mean := stat.Mean(controls, nil); bounds.Outcome(mean+1e-9) > bounds.Outcome(mean-1e-9)+1e-9 {
			near(t, "control mean", *got.Control.Mean, mean)
		}
		near(t, "possible mean", *got.Control.Mean, bounds.Outcome(*got.Control.Mean))
		if got.Interval != nil {
			l := 2 * math.Log(20)
			x := float64(len(rows)) * (l + math.Log(1+l)) / 10000
			z := math.Sqrt((1 + 1/x) * (math.Log(1+x) + l))
			if upper := got.Interval[1]; metric == 0 {
				n0, n1 := float64(got.Control.Units), float64(got.Treatment.Units)
				reach := z + max(0, skewOfRates(got.Control, got.Treatment))*(2*z*z+1)/6
				near(t, "upper bound", upper, ate+reach*math.Sqrt(se*se+min(z*z/4, 4)*(1/(n0*n0)+1/(n1*n1))))
			} else if upper <= ate+z*se {
				t.Fatalf("the upper bound %v is not beyond %v", upper, ate+z*se)
			}
		}
	}
}

// skewOfRates returns the skewness of a difference in rates. It is the lesser of those that
// the pooled variance and the arms' own give, and 0 if they disagree in sign.
func skewOfRates(control, treatment report.Arm) float64 {
	n0, n1 := float64(control.Units), float64(treatment.Units)
	p0, p1, p := control.Sum/n0, treatment.Sum/n1, (control.Sum+treatment.Sum)/(n0+n1)
	given := func(v0, v1 float64) float64 {
		return (1 - 2*p) * (v1/(n1*n1) - v0/(n0*n0)) / math.Pow(v0/n0+v1/n1, 1.5)
	}
	pooled, own := given(p*(1-p), p*(1-p)), given(p0*(1-p0), p1*(1-p1))
	if pooled*own <= 0 {
		return 0
	}
	return math.Copysign(min(math.Abs(pooled), math.Abs(own)), own)
}
