package simulate

import (
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func mustParse(t *testing.T, text string) Outcome {
	t.Helper()
	o, err := ParseOutcome(text)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestDrawsHaveTheStatedMoments(t *testing.T) {
	for name, o := range map[string]Outcome{
		"rare":      mustParse(t, "0.1%"),
		"common":    mustParse(t, "0.99"),
		"two-point": TwoPoint(3, 18),
		"capped":    mustParse(t, "lognormal:rate=10%,median=40,sigma=2,max=100"),
		"resampled": Resampled([]float64{0, 0, 0, -3, 1, 1, 50}),
	} {
		// Few units are drawn one by one, and many at once.
		for _, units := range []int64{20, 300} {
			rng := rand.New(rand.NewPCG(1, 2))
			sums := make([]float64, 5000)
			for i := range sums {
				sums[i] = o.draw(rng, units, 1).Sum
			}
			mean, variance, _ := o.Moments()
			mean, variance = mean*float64(units), variance*float64(units)
			got, se := Mean(sums, func(sum float64) float64 { return sum })
			within(t, name+" mean", got, Number(mean), 3.5*se)
			got, se = Mean(sums, func(sum float64) float64 { return squared(sum - mean) })
			within(t, name+" variance", got, Number(variance), 3.5*se)
		}
	}
	mean, variance, _ := TwoPoint(3, 18).Moments()
	within(t, "two-point mean", mean, 3, 1e-12)
	within(t, "two-point variance", variance, 18*18, 1e-9)
}

func TestCovariateHasTheStatedCorrelation(t *testing.T) {
	o := mustParse(t, "lognormal:rate=0.5,median=1,sigma=0.7,max=5")
	for _, want := range []float64{0, 0.7} {
		l := newPopulation(Config{Segments: []Segment{{Control: o, Treatment: o}}, Covariate: true, Correlation: want}).laws[0]
		rng := rand.New(rand.NewPCG(1, 2))
		var xs, ys []float64
		for range 40000 {
			unit := l.drawArm(rng, 1, 1, 1)
			xs, ys = append(xs, unit.X), append(ys, unit.Sum)
		}
		within(t, "correlation", stat.Correlation(xs, ys, nil), want, 0.02)
	}
}

func TestResampledZerosAndOnesAreARate(t *testing.T) {
	if !Resampled([]float64{0, 1, 1}).binary() || !Resampled([]float64{0}).binary() || Resampled([]float64{0, 1, 2}).binary() {
		t.Error("the kind of a resampled column is wrong")
	}
}

func TestBadOutcomesNameTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"":                                  "neither a rate",
		"5":                                 "neither a rate",
		"-1%":                               "neither a rate",
		"NaN":                               "neither a rate",
		"lognormal:mean=3":                  `no setting "mean"`,
		"lognormal:median=3,sigma=1":        "needs median, sigma and max",
		"lognormal:median=x":                `median is "x"`,
		"lognormal:max=Inf":                 `max is "Inf"`,
		"lognormal:median=3,sigma=40,max=9": "sigma is 40",
		"lognormal:rate=5,median=3,sigma=1,max=9": "rate is 5",
	} {
		if _, err := ParseOutcome(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseOutcome(%q) = %v, want %q", text, err, want)
		}
	}
}
