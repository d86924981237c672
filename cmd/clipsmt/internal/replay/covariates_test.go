package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// planWith reads rows of g, y and the covariates.
func planWith(t *testing.T, columns []string, rows string, o Options) (*Plan, error) {
	t.Helper()
	q := plain
	q.Covariates = columns
	data, err := table.Read("t.csv", strings.NewReader("g;y;"+strings.Join(columns, ";")+"\n"+rows), q)
	testenv.OK(t, err)
	return NewPlan(data, q, o)
}

func TestCovariatesInTheSpec(t *testing.T) {
	p, err := planWith(t, []string{"past, all"}, "a;0;-1\nb;1;4\n", Options{})
	testenv.OK(t, err)
	if want := (experiment.Covariate{Attribute: "past, all", Min: -1, Max: 4}); *p.Spec.Covariate != want || p.Spec.Covariates != nil {
		t.Errorf("got %+v and %+v", p.Spec.Covariate, p.Spec.Covariates)
	}

	p, err = planWith(t, []string{"age", "same", "plan", "segment", "covariate4"}, "a;0;20;x;pro;a\tb;1\nb;1;30;x;free;b;2\n", Options{})
	testenv.OK(t, err)
	testenv.OK(t, p.Spec.Validate())
	want := []experiment.Predictor{
		{Attribute: "age", Min: 20, Max: 30},
		{Attribute: "plan", Values: []string{"pro", "free"}},
		{Attribute: "covariate4", Values: []string{"value1", "value2"}},
		{Attribute: "covariate5", Min: 1, Max: 2},
	}
	if !reflect.DeepEqual(p.Spec.Covariates, want) || p.Spec.Covariate != nil || len(p.Notes) != 3 || !strings.Contains(p.Notes[0], `"same" is "x" in every row`) {
		t.Errorf("got %+v with the notes %q", p.Spec.Covariates, p.Notes)
	}

	var rows strings.Builder
	for i := range experiment.MaxColumns {
		fmt.Fprintf(&rows, "%c;1;%d;town %[2]d\n", "ab"[i%2], i)
	}
	if _, err := planWith(t, []string{"age", "town"}, rows.String(), Options{}); err == nil || !strings.Contains(err.Error(), "come to 17 columns") {
		t.Errorf("got %v", err)
	}
}

// explained returns the R² of each arm's outcomes on the covariates, in drawn units.
func explained(t *testing.T, p *Plan, n int) (r2 [2]float64) {
	rng := rand.New(rand.NewPCG(5, 6))
	var x []float64
	var y [2][]float64
	for range n {
		u := p.population.draw(rng)
		x = appendColumns(append(x, 1), p.covariates, row{covariates: u.covariates})
		y[0], y[1] = append(y[0], u.outcomes[0]), append(y[1], u.outcomes[1])
	}
	design := mat.NewDense(n, len(x)/n, x)
	var svd mat.SVD
	if !svd.Factorize(design, mat.SVDThin) {
		t.Fatal("no factorisation")
	}
	for arm := range y {
		var slopes, fitted mat.VecDense
		svd.SolveVecTo(&slopes, mat.NewVecDense(n, y[arm]), svd.Rank(1e-9))
		fitted.MulVec(design, &slopes)
		r2[arm] = stat.RSquaredFrom(fitted.RawVector().Data, y[arm], nil)
	}
	return r2
}

var predictors = []string{"u", "v", "sum", "plan"}

// predicted has an effect of 3. Each of u, v, the plan and noise gives a quarter
// of an arm's variance, and sum adds nothing to u and v.
func predicted() string {
	rng := rand.New(rand.NewPCG(1, 2))
	var rows strings.Builder
	for i := range 6000 {
		u, v, plan, arm := math.Round(100*rng.NormFloat64()), math.Round(100*rng.NormFloat64()), rng.IntN(2), min(i%3, 1)
		y := (u-v)/100 + 2*float64(plan) + rng.NormFloat64() + 3*float64(arm)
		fmt.Fprintf(&rows, "%c;%f;%v;%v;%v;%s\n", "ab"[arm], y, u, v, u+v, []string{"free", "pro"}[plan])
	}
	return rows.String()
}

func TestDrawsKeepWhatSeveralCovariatesPredict(t *testing.T) {
	p, err := planWith(t, predictors, predicted(), Options{})
	testenv.OK(t, err)
	for arm, got := range explained(t, p, 50_000) {
		if math.Abs(got-0.75) > 0.02 {
			t.Errorf("arm %d: the covariates explain %.3f, want 0.75", arm, got)
		}
	}
}

func TestUselessCovariatesPredictNothing(t *testing.T) {
	const files, size = 20, 200
	rng := rand.New(rand.NewPCG(1, 2))
	columns, mean := strings.Split("hijklmnopqrs", ""), 0.0
	for range files {
		var rows strings.Builder
		for i := range size {
			fmt.Fprintf(&rows, "%c", "ab"[i%2])
			for range 1 + len(columns) {
				fmt.Fprintf(&rows, ";%f", rng.NormFloat64())
			}
			rows.WriteString("\n")
		}
		p, err := planWith(t, columns, rows.String(), Options{})
		testenv.OK(t, err)
		r2 := explained(t, p, 10_000)
		mean += (r2[0] + r2[1]) / 2 / files
	}
	// In the rows themselves, 12 columns fit 12 of 200 parts by chance: 0.06.
	if mean > 0.02 {
		t.Errorf("useless columns explain %.3f of the variance", mean)
	}
}

func TestSeveralCovariatesRemoveVariance(t *testing.T) {
	p, err := planWith(t, predictors, predicted(), Options{Units: 3000, Seed: 1})
	testenv.OK(t, err)
	m := newBench(t).finish(t, p).Metrics[0]
	near(t, m, 3)
	// Without the category, the covariates could remove only half.
	if *m.VarianceRemoved < 0.6 {
		t.Errorf("they removed %v of the variance", *m.VarianceRemoved)
	}
}
