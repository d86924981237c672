package warn

import (
	"fmt"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// A bound is there to clamp a few extreme units, however extreme. It spoils
// the result when it clamps ordinary units, or one arm's more than the other's.
const (
	// A bound that clamps ordinaryShare of the units that have a total cuts more than a tail.
	ordinaryShare = 0.2
	leastClamped  = 10
	// materialCut is relative to the lesser of an arm's mean and its spread.
	materialCut = 0.1
)

// A clamp is a metric's min or max, with what it clamps in each arm.
type clamp struct {
	code, key, cure string
	value           float64
	arms            [2]experiment.Clamped
}

// bounds warns of a min or a max that changes the result.
func (c *metricCheck) bounds() {
	if c.Kind == experiment.Percentile {
		c.percentileBounds()
		return
	}
	// A count that stops at 1 is binary in all but name.
	if c.Kind == experiment.Binary || c.Kind == experiment.Count && c.Max < 2 {
		return
	}
	upper := clamp{code: "capped", key: "max", value: c.Max,
		cure: "Check that the app sends values in the spec's unit (not cents for dollars), raise max above ordinary totals, and run clipsmt restart -f."}
	lower := clamp{code: "floored", key: "min", value: c.Min,
		cure: "Check the sign and the unit of the values that the app sends, lower min below ordinary totals, and run clipsmt restart -f."}
	for arm, e := range c.events.Arms {
		upper.arms[arm], lower.arms[arm] = e.Capped, e.Floored
		if c.Kind == experiment.Count {
			upper.arms[arm].Cut = float64(e.BeyondMax)
			upper.cure = "Check that the app tracks each event once, raise max above ordinary counts, and run clipsmt restart -f."
		}
	}
	for _, b := range []clamp{upper, lower} {
		switch {
		case c.bindsOrdinaryUnits(b, experiment.Control), c.bindsOrdinaryUnits(b, experiment.Treatment), c.bindsUnevenly(b):
			c.warn(b.code, c.counted(c.describe(b)), b.cure)
		case c.Partial && (piledAt(c.sums[0], b.value) || piledAt(c.sums[1], b.value)):
			c.warn(b.code, fmt.Sprintf(
				"In at least one arm, most outcomes of %s that are not 0 seem to be at its %s of %s, so the result may be wrong. Hosts of an older release did not count how many went beyond.",
				c.Name, b.key, display.Amount(b.value)), b.cure)
		}
	}
}

// withTotal returns the units of an arm whose total is not 0, and the share of
// them that the counts can cover, which is 1 unless those are partial.
func (c *metricCheck) withTotal(arm experiment.Arm) (units, covered float64) {
	e, n := c.events.Arms[arm], c.sums[arm].NonZero
	if c.Min == 0 {
		n += e.Floored.Units
	}
	if c.Max == 0 {
		n += e.Capped.Units
	}
	return float64(min(n, e.Counted)), min(1, float64(e.Counted)/float64(max(n, 1)))
}

func (c *metricCheck) bindsOrdinaryUnits(b clamp, arm experiment.Arm) bool {
	clamped, s := b.arms[arm], c.sums[arm]
	units, covered := c.withTotal(arm)
	spread := math.Sqrt(max(0, float64(s.N)*s.SumSquares-s.Sum*s.Sum)) // times N, as Sum is the mean times N
	return clamped.Units >= leastClamped && excess(float64(clamped.Units), units, ordinaryShare) >= clearEvidence &&
		clamped.Cut > materialCut*covered*min(math.Abs(s.Sum), spread)
}

// bindsUnevenly reports whether the bound takes more from one arm's totals than
// from the other's, beyond chance, and by enough to change how the effect reads.
func (c *metricCheck) bindsUnevenly(b clamp) bool {
	effect, control, treatment := c.result, b.arms[experiment.Control], b.arms[experiment.Treatment]
	n0, _ := c.withTotal(experiment.Control)
	n1, _ := c.withTotal(experiment.Treatment)
	clamped := float64(control.Units + treatment.Units)
	if effect.ATE == nil || effect.SE == nil || min(n0, n1) == 0 || clamped < leastClamped {
		return false
	}
	hidden := treatment.Cut/float64(c.sums[experiment.Treatment].N) - control.Cut/float64(c.sums[experiment.Control].N)
	if math.Abs(hidden) < max(2**effect.SE, math.Abs(*effect.ATE)/2) {
		return false
	}
	if max(excess(float64(control.Units), clamped, n0/(n0+n1)), excess(float64(treatment.Units), clamped, n1/(n0+n1))) >= strongEvidence {
		return true
	}
	// As many units are clamped in each arm, but perhaps by more. Of the two variances the greater
	// is taken, since a small arm often has either no extreme unit or one too many.
	gap := treatment.Cut/n1 - control.Cut/n0
	variance := max(control.CutSquares/(n0*n0)+treatment.CutSquares/(n1*n1), (control.CutSquares+treatment.CutSquares)/(n0*n1))
	return variance > 0 && gap*gap/(2*variance) >= strongEvidence
}

func (c *metricCheck) describe(b clamp) string {
	of := func(arm experiment.Arm) string {
		units, _ := c.withTotal(arm)
		return fmt.Sprintf("%s of %s in %s", display.Count(b.arms[arm].Units), display.Count(int64(units)), arm)
	}
	means := [2]float64{}
	for arm, clamped := range b.arms {
		means[arm] = clamped.Cut / float64(max(c.sums[arm].N, 1))
	}
	scale := display.ScaleOf(c.Kind, nil, &means[0], &means[1])
	return fmt.Sprintf("The %s of %s holds back %s enough to change the result. Of the units with a total, it has %s %s and %s, which moves their means by %s and %s.",
		b.key, display.Amount(b.value), c.Name, b.code, of(experiment.Control), of(experiment.Treatment), scale.Size(means[0]), scale.Size(means[1]))
}

// piledAt judges from the sums alone whether most non-zero outcomes lie at a
// bound. Their mean must be near it. And since at least (Σd)²/Σd² of them are at
// a distance d > 0 (Cauchy-Schwarz), that must be a minority.
func piledAt(s neyman.Sums, bound float64) bool {
	if s.NonZero < 2*leastClamped || bound == 0 {
		return false
	}
	n, sum, squares := float64(s.NonZero), s.Sum/bound, s.SumSquares/(bound*bound)
	d, dd := n-sum, n-2*sum+squares
	return d <= 1e-9*n || d <= 0.15*n && d*d <= 0.4*n*dd
}

// cappedRatios warns of a ratio that the bounds have changed, by taking a greater
// share from one of its parts than from the other.
func (c *checkup) cappedRatios(checks []metricCheck) {
	part := func(name string) *metricCheck {
		return &checks[slices.IndexFunc(checks, func(c metricCheck) bool { return c.Name == name })]
	}
	for _, m := range c.spec.Metrics {
		if m.Kind != experiment.Ratio {
			continue
		}
		top, wholeTop, clampedTop := part(m.Numerator).totals()
		bottom, wholeBottom, clampedBottom := part(m.Denominator).totals()
		if bottom <= 0 || clampedTop+clampedBottom < leastClamped {
			continue
		}
		if shown, whole := top/bottom, wholeTop/wholeBottom; math.Abs(shown-whole) > materialCut*math.Abs(whole) {
			w := c.note("ratio_capped",
				fmt.Sprintf("The bounds hold back %s in %s and %s in %s. So %s is %.3g over both arms, where it would be %.3g without them.",
					m.Numerator, display.Units(clampedTop), m.Denominator, display.Count(clampedBottom), m.Name, shown, whole),
				"Unless those units are ones that you mean to hold back, raise the max of both parts, and run clipsmt restart -f.")
			w.Metric = m.Name
		}
	}
}

// totals returns the sum of both arms' outcomes, what it would be without the bounds, and the units that the bounds clamp.
func (c *metricCheck) totals() (bounded, whole float64, clamped int64) {
	for arm, e := range c.events.Arms {
		bounded += c.sums[arm].Sum
		whole += c.sums[arm].Sum + float64(e.BeyondMax) + e.Capped.Cut - e.Floored.Cut
		clamped += e.Capped.Units + e.Floored.Units
	}
	return bounded, whole, clamped
}
