package simulate

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/neyman"
)

// An Outcome is the distribution of one arm's outcomes: 0, or at some rate an
// amount. Drift moves the rate and leaves the amounts alone.
type Outcome struct {
	rate   float64
	amount amount
}

// An amount is the distribution of the outcomes that are not 0.
type amount interface {
	quantile(u float64) float64
	moments() (mean, square float64)
}

// Bernoulli is 1 at the given rate, and 0 otherwise.
func Bernoulli(rate float64) Outcome { return Outcome{rate, constant(1)} }

// TwoPoint is 0 or one positive amount, with the given mean and standard
// deviation. Like Bernoulli, a million units cost no more to draw than a hundred.
func TwoPoint(mean, sd float64) Outcome {
	square := mean*mean + sd*sd
	return Outcome{mean * mean / square, constant(square / mean)}
}

// Resampled draws from values, with replacement. There must be at least one.
func Resampled(values []float64) Outcome {
	amounts := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v == 0 })
	rate := float64(len(amounts)) / float64(len(values))
	if !slices.ContainsFunc(amounts, func(v float64) bool { return v != 1 }) {
		return Bernoulli(rate)
	}
	slices.Sort(amounts)
	return Outcome{rate, sample(amounts)}
}

// LognormalExample shows the second form that ParseOutcome reads.
const LognormalExample = "lognormal:rate=0.05,median=40,sigma=1,max=500"

// ParseOutcome reads a Bernoulli rate, as 0.05 or 5%, or a capped lognormal
// amount that is paid at some rate (default 1), as in LognormalExample.
func ParseOutcome(text string) (Outcome, error) {
	settings, ok := strings.CutPrefix(text, "lognormal:")
	if !ok {
		rate, err := ParseNumber(text)
		if err != nil || rate < 0 || rate > 1 {
			return Outcome{}, fmt.Errorf("%q is neither a rate from 0 to 1 nor of the form %s", text, LognormalExample)
		}
		return Bernoulli(rate), nil
	}
	values := map[string]float64{"rate": 1, "median": 0, "sigma": 0, "max": 0}
	for setting := range strings.SplitSeq(settings, ",") {
		key, value, _ := strings.Cut(setting, "=")
		if _, known := values[key]; !known {
			return Outcome{}, fmt.Errorf("lognormal has no setting %q; write it as %s", key, LognormalExample)
		}
		v, err := ParseNumber(value)
		if err != nil || v <= 0 || v > maxAmount {
			return Outcome{}, fmt.Errorf("lognormal's %s is %q; it must be above 0 and at most %g", key, value, maxAmount)
		}
		values[key] = v
	}
	l := lognormal{math.Log(values["median"]), values["sigma"], values["max"]}
	switch {
	case values["median"] == 0 || l.sigma == 0 || l.limit == 0:
		return Outcome{}, errors.New("lognormal needs median, sigma and max, as in " + LognormalExample)
	case values["rate"] > 1:
		return Outcome{}, fmt.Errorf("lognormal's rate is %g; it must be at most 1", values["rate"])
	case l.sigma > maxSigma:
		return Outcome{}, fmt.Errorf("lognormal's sigma is %g; it is the standard deviation of the logarithm, at most %d", l.sigma, maxSigma)
	}
	return Outcome{values["rate"], l}, nil
}

// Beyond these, moments overflow.
const (
	maxAmount = 1e15
	maxSigma  = 10
)

// ParseNumber reads a finite number, or a percentage as a fraction.
func ParseNumber(text string) (float64, error) {
	digits, percent := strings.CutSuffix(text, "%")
	v, err := strconv.ParseFloat(digits, 64)
	if err != nil || math.IsNaN(v) || math.IsInf(v, 0) {
		return 0, fmt.Errorf("%q is not a number", text)
	}
	if percent {
		v /= 100
	}
	return v, nil
}

// Moments returns the outcome's mean, its variance, and the chance that it is not 0.
func (o Outcome) Moments() (mean, variance, rate float64) {
	mean, square := o.amount.moments()
	mean *= o.rate
	return mean, o.rate*square - mean*mean, o.rate
}

func (o Outcome) binary() bool { return o.amount == constant(1) }

func (o Outcome) quantile(u float64) float64 {
	if u < 1-o.rate {
		return 0
	}
	return o.amount.quantile(min((u-(1-o.rate))/o.rate, 1))
}

// draw returns the sums of n units, with the rate scaled by level.
func (o Outcome) draw(rng *rand.Rand, n int64, level float64) neyman.Sums {
	k := binomial(rng, n, o.rate*level)
	if c, ok := o.amount.(constant); ok {
		sum := float64(k) * float64(c)
		return neyman.Sums{N: n, Sum: sum, SumSquares: sum * float64(c), NonZero: k}
	}
	sums := neyman.Sums{N: n - k}
	for range k {
		sums.Observe(o.amount.quantile(rng.Float64()), 0)
	}
	return sums
}

func binomial(rng *rand.Rand, n int64, p float64) (k int64) {
	const fasterOneByOne = 64
	switch {
	case p <= 0:
		return 0
	case p >= 1:
		return n
	case n > fasterOneByOne:
		return int64(distuv.Binomial{N: float64(n), P: p, Src: rng}.Rand())
	}
	for range n {
		if rng.Float64() < p {
			k++
		}
	}
	return k
}

type constant float64

func (c constant) quantile(float64) float64        { return float64(c) }
func (c constant) moments() (mean, square float64) { return float64(c), float64(c * c) }

// A sample is sorted.
type sample []float64

func (s sample) quantile(u float64) float64 { return s[min(int(u*float64(len(s))), len(s)-1)] }

func (s sample) moments() (mean, square float64) {
	return stat.Mean(s, nil), stat.MomentAbout(2, s, 0, nil)
}

type lognormal struct{ mu, sigma, limit float64 }

func (l lognormal) quantile(u float64) float64 {
	return min(math.Exp(l.mu+l.sigma*math.Sqrt2*math.Erfinv(2*u-1)), l.limit)
}

func (l lognormal) moments() (mean, square float64) {
	z := (math.Log(l.limit) - l.mu) / l.sigma
	moment := func(k float64) float64 {
		below := math.Exp(k*l.mu+k*k*l.sigma*l.sigma/2) * distuv.UnitNormal.CDF(z-k*l.sigma)
		return below + math.Pow(l.limit, k)*distuv.UnitNormal.CDF(-z)
	}
	return moment(1), moment(2)
}
