package plan

import (
	"fmt"
	"math"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
)

// This file finds the size of each kind of test.

// least returns the least value up to most that is enough, to within a two-thousandth. It starts from a guess.
func least(guess, most float64, enough func(float64) bool) (_ float64, ok bool) {
	hi := most
	if guess > 0 && guess < most {
		hi = guess
	}
	lo := hi
	for step := 1.25; !enough(hi); step *= 1.25 {
		if hi >= most {
			return 0, false
		}
		lo, hi = hi, min(hi*step, most)
	}
	for lo == hi {
		if lo /= 2; lo > 0 && enough(lo) {
			hi = lo
		}
	}
	for lo > 0 && hi > 1.0005*lo {
		if mid := math.Sqrt(lo * hi); enough(mid) {
			hi = mid
		} else {
			lo = mid
		}
	}
	return hi, true
}

// leastUnits returns the units that are enough, rounded up.
func (q Question) leastUnits(enough func(units float64) bool) (float64, error) {
	units, ok := least(q.readOnce(), q.most(), enough)
	switch {
	case ok:
		return roundUp(math.Ceil(units)), nil
	case q.noHarm():
		return 0, fmt.Errorf("that margin needs more than %g units; accept a wider one, or less --power", q.most())
	}
	return 0, fmt.Errorf("that effect needs more than %g units; look for a larger one, or accept less --power", q.most())
}

// most returns the largest plan that can be checked.
func (q Question) most() float64 { return simulate.MaxUnits / 4 * (1 - q.VarianceRemoved) }

// hasPower reports whether a horizon ships the planned truth as often as was asked.
func (q Question) hasPower(horizon float64) bool {
	planned, needed := q.looks(q.planned(), horizon), q.Power
	if q.drops() {
		// The race overstates what drops add. Where it gave a power of 80%, reports shipped 79% of the runs.
		needed += (1 - q.Power) / 20
	}
	return follow(planned, q.metrics()).power()+q.rivalry(q.planned(), planned, horizon).power >= needed
}

// powerOfEach returns the power that each metric needs at a single look, if all are to pass with the planned power.
func (q Question) powerOfEach() float64 { return math.Pow(q.Power, 1/float64(q.metrics())) }

// readOnce returns the units of a test with equal arms and no covariates that is read once. Its treatments share alpha.
func (q Question) readOnce() float64 {
	w, weight, distance, k := q.planned(), q.controlWeight(), q.Effect-q.harm(), float64(q.treatments())
	z := distuv.UnitNormal.Quantile(q.powerOfEach()) - distuv.UnitNormal.Quantile(q.Alpha/k/2)
	return max(2, (1+k)*(weight*weight*w.control.variance()+w.treatment.variance())*z*z/(distance*distance))
}

// openEnded returns the units at which a run with no horizon has the power, even if nobody has looked before.
func (q Question) openEnded(rule neyman.Rule) (float64, error) {
	spec, w := q.spec(rule), q.planned()
	return q.leastUnits(func(units float64) bool {
		spec.PlannedUnits = int64(math.Ceil(units))
		l := q.look(w, judge.OpenEnded(&spec, 0, 1), w.splits(spec.NeymanDesign(), units)[lookCount-1])
		return l.ready >= 0.99 && l.ready*above(l.pass) >= q.powerOfEach() || l.tooRare >= q.powerOfEach()
	})
}

func (q Question) windowDays() float64 { return time.Duration(q.Window).Hours() / 24 }

// roundUp keeps three digits, which is more than the inputs can bear.
func roundUp(v float64) float64   { return threeDigits(v, math.Ceil) }
func roundDown(v float64) float64 { return threeDigits(v, math.Floor) }

func threeDigits(v float64, round func(float64) float64) float64 {
	digits := int(math.Floor(math.Log10(v))) - 2
	if digits < 0 {
		return round(v*math.Pow10(-digits)) / math.Pow10(-digits)
	}
	return round(v/math.Pow10(digits)) * math.Pow10(digits)
}
