package plan

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
)

// This file puts the report's own test to a run whose sums are just what is expected.
// That shows how much luck a real run would need, at each look, to pass or to fail.

// A look is one occasion on which a metric is judged. The metric's luck is the
// distance of its estimate from the truth, in standard errors and signed so that more is better.
type look struct {
	// units are those of all arms, and typical is their split.
	units   float64
	typical split
	// The metric passes if its luck is above pass, and ends the run if that is below fail.
	pass, fail float64
	// drift is the number of standard errors by which the truth lies on the good side of what is tested.
	drift float64
	// ready is the chance that it has enough outcomes for an interval, without which it does neither.
	ready float64
	// tooRare is the chance that its outcomes are so few that they meet its margin with no interval.
	tooRare float64
	// spoiled is the chance that it has no events, or many that are all in one arm. A warning takes either for a fault in tracking.
	spoiled float64
}

const (
	// growth is the ratio of each look's units to those of the look before.
	growth = 1 + 1.0/neyman.StageGrowth
	// lastLook is a share of the horizon. The last stage that fits ends half a stage short, on average.
	lastLook = 1 - 0.5/neyman.StageGrowth
	// lookCount takes the looks back to a fiftieth of the horizon. Earlier ones hardly change the result.
	lookCount = 200
)

// looks returns those of a run with a horizon, in order.
func (q Question) looks(w truth, horizon float64) []look {
	spec := q.spec(neyman.Centered)
	spec.Horizon = int64(horizon)
	var looks []look
	for i, splits := range w.splits(spec.NeymanDesign(), lastLook*horizon) {
		test := judge.ForDecision(&spec, 0, judge.Look{Step: 1 - 1/growth, Final: i == lookCount-1})
		l := q.look(w, test, splits)
		if i > 0 {
			l.ready = max(l.ready, looks[i-1].ready)
		}
		looks = append(looks, l)
	}
	return looks
}

func (q Question) look(w truth, test judge.Test, splits []split) look {
	typical := splits[len(splits)/2]
	totals := w.expected(typical, q.VarianceRemoved)
	l := look{units: float64(totals.Units() + typical.rivals), typical: typical}
	if min(totals.Control.N, totals.Treatment.N) < 2 {
		return l
	}
	stage := neyman.Stage{Allocation: float64(totals.Treatment.N) / float64(totals.Units()), Arms: totals}
	if n := typical.rivals; n > 0 {
		stage.Others = &neyman.Others{Chance: float64(n) / l.units, N: n, X: []float64{0}, XX: []float64{w.control.expected(n, q.VarianceRemoved).XX}}
	}
	scores := neyman.Score(stage, neyman.Guess{Control: w.control.mean(), Treatment: w.treatment.mean(), Slope: 1})
	read, e := test.Read(&scores), scores.EstimatePlus(q.Margin.Times(q.good()))
	// The interval is widened, so it reaches further than the boundary's number of true standard errors.
	interval := read.AgainstMargin().Interval()
	better, worse := (e.ATE-interval[0])/e.SE, (e.ATE-interval[1])/e.SE
	if q.good() < 0 {
		better, worse = -worse, -better
	}
	if high, low, ok := test.Boundaries(scores.Units()); ok {
		worse = max(worse, better*low/high)
	}
	// With skewed outcomes, luck also moves the standard error, and with it each boundary.
	skew := q.good() * q.skewness(w, totals)
	l.drift = q.good() * e.ATE / e.SE
	luck := func(boundary float64) float64 { return (boundary - l.drift) / max(1-boundary*skew/2, 0.5) }
	l.pass, l.fail = luck(better), min(luck(worse), luck(better))
	for _, s := range splits {
		l.ready += q.chanceReady(w, test, w.expected(s, 0)) / float64(len(splits))
	}
	// The allocation turns away from an arm with no events, so the most tilted split is the one that such a run has.
	for _, s := range splits {
		control, treatment := math.Pow(1-w.control.nonZero(), float64(s.control)), math.Pow(1-w.treatment.nonZero(), float64(s.treatment))
		l.spoiled = max(l.spoiled, control*treatment+l.ready*(control+treatment))
	}
	if q.noHarm() && q.binary() && w.control == w.treatment && l.ready < 0.999 {
		// The first metric meets no margin until it has had an event.
		l.tooRare = chanceTooRare(w.control, test, min(typical.control, typical.treatment)) * (1 - math.Pow(1-w.control.nonZero(), float64(totals.Units())))
	}
	return l
}

// skewness returns that of the difference which is tested.
func (q Question) skewness(w truth, totals neyman.Arms) float64 {
	n0, n1 := float64(totals.Control.N), float64(totals.Treatment.N)
	c, t := -q.controlWeight()/n0, 1/n1
	variance := n0*c*c*w.control.variance() + n1*t*t*w.treatment.variance()
	return (n0*c*c*c*w.control.third() + n1*t*t*t*w.treatment.third()) / (variance * math.Sqrt(variance))
}

// chanceReady returns the chance that a run has the units and the outcomes that an interval needs.
func (q Question) chanceReady(w truth, test judge.Test, totals neyman.Arms) float64 {
	n0, n1 := float64(totals.Control.N), float64(totals.Treatment.N)
	// both returns the chance that a count of the units, and the count of all the others, are each at least so many.
	both := func(mean float64, least, leastOthers int64) float64 {
		sd := math.Sqrt(max(mean*(1-mean/(n0+n1)), 1e-9))
		return max(0, above((float64(least)-0.5-mean)/sd)-above((n0+n1-float64(leastOthers)+0.5-mean)/sd))
	}
	armUnits, informative := test.Needs(totals)
	var zeros int64
	if q.binary() {
		zeros = informative
	}
	return both(n1, armUnits, armUnits) * both(n0*w.control.nonZero()+n1*w.treatment.nonZero(), informative, zeros)
}

// chanceTooRare returns the chance that a rate, which is the same in two arms of n units, meets its margin with no interval.
func chanceTooRare(o outcome, test judge.Test, n int64) (chance float64) {
	for few := range min(n, neyman.MinInformative(true)) {
		k := float64(few)
		if o.rate > 0.5 {
			k = float64(n - few)
		}
		if !test.TooRareToHarm(neyman.Arms{Control: o.sums(n, k), Treatment: o.sums(n, k)}) {
			break
		}
		chance += distuv.Binomial{N: float64(n), P: o.rate}.Prob(k)
	}
	return chance
}

// above returns the chance that a standard normal value is above z.
func above(z float64) float64 { return math.Erfc(z/math.Sqrt2) / 2 }
