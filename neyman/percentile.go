package neyman

import "math"

// Percentiles compares one percentile of the values of two arms' events.
//
// The share of an arm's events that lie below a value is a ratio of two sums over units, so it is
// nearly normal. An interval for that share, read back through the arm's distribution, is one for the
// percentile (Woodruff, Confidence Intervals for Medians and Other Position Measures, 1952).
type Percentiles struct {
	// share is the percentile over 100.
	share float64
	// totals has each unit's number of events as its outcome.
	totals Arms
	arms   [2]percentileArm
	// groups is the number of groups from which each arm's variance comes.
	groups float64
}

type percentileArm struct {
	distribution
	// deviation is the standard error of the share of events below the percentile.
	deviation float64
}

// ComparePercentiles takes a percentile between 0 and 100, and each arm's bands, in any order. Their values
// have been rounded to three significant digits. In the stages, a unit's outcome is its number of events.
func ComparePercentiles(percentile float64, stages []Stage, control, treatment []Band) *Percentiles {
	p := &Percentiles{share: percentile / 100}
	var spreads [2]weightSpread
	for _, s := range stages {
		p.totals.Add(s.Arms)
		w := s.weights()
		spreads[0].add(s.Control, w[0])
		spreads[1].add(s.Treatment, w[1])
	}
	// An arm's design effect is its variance over that of as many independent events.
	var independent, designEffect [2]float64
	var pooled float64
	for arm, bands := range [2][]Band{merged(control), merged(treatment)} {
		if p.arms[arm].distribution = distributionOf(bands); len(p.arms[arm].values) == 0 || spreads[arm].weight == 0 {
			continue
		}
		byEvent, byUnit := spreads[arm].squaredShares()
		p.groups, independent[arm] = float64(len(bands[0].Groups)), p.share*(1-p.share)*byEvent
		designEffect[arm] = varianceAt(bands, p.share, byUnit) / independent[arm]
		pooled += designEffect[arm] * p.totals.both()[arm].Sum / (p.totals.Control.Sum + p.totals.Treatment.Sum)
	}
	// An arm that by chance lacks its few busy and slow units looks both quick and steady. So
	// neither arm is taken to be steadier than both together, or than independent events.
	for arm := range p.arms {
		p.arms[arm].deviation = math.Sqrt(independent[arm] * max(designEffect[arm], pooled, 1))
	}
	return p
}

// A weightSpread has an arm's weight, and the sums of the squares of its events' and its units' weights.
type weightSpread struct{ weight, eventSquares, unitSquares float64 }

func (w *weightSpread) add(events Sums, weight float64) {
	w.weight += weight * events.Sum
	w.eventSquares += weight * weight * events.Sum
	w.unitSquares += weight * weight * events.SumSquares
}

// squaredShares returns the sums of the squares of the events' and the units' shares of the weight.
func (w weightSpread) squaredShares() (byEvent, byUnit float64) {
	return w.eventSquares / (w.weight * w.weight), w.unitSquares / (w.weight * w.weight)
}

// Values returns each arm's percentile, or nil for an arm with no event.
func (p *Percentiles) Values() (control, treatment *float64) {
	var values [2]*float64
	for i, arm := range p.arms {
		if len(arm.values) > 0 {
			values[i] = new(arm.quantile(p.share))
		}
	}
	return values[0], values[1]
}

// leastBeyond is how many events each arm needs on either side of its percentile.
const leastBeyond = 25

// EventsNeeded returns how many events each arm needs before an interval is given. They must come from [MinArmUnits] units.
func (p *Percentiles) EventsNeeded() int64 {
	return int64(math.Round(leastBeyond / min(p.share, 1-p.share)))
}

// Ready reports whether there is enough data to trust an interval.
func (p *Percentiles) Ready() bool { return p.has(MinArmUnits, p.EventsNeeded()) }

// Comparable reports whether there is a fifth of that, which is enough for an estimate and a rough standard error.
func (p *Percentiles) Comparable() bool { return p.has(MinArmUnits/5, p.EventsNeeded()/5) }

// has reports whether each arm has so many events, from so many units.
func (p *Percentiles) has(units, events int64) bool {
	for arm, sums := range p.totals.both() {
		if sums.NonZero < units || sums.Sum < float64(events) || p.arms[arm].deviation == 0 {
			return false
		}
	}
	return true
}

// Size returns the number by which a sequence such as [Anytime] should measure the evidence. That
// is the number of events if they outnumber the units, since evidence then grows even if no unit enrols.
func (p *Percentiles) Size() int64 {
	return max(p.totals.Units(), int64(p.totals.Control.Sum+p.totals.Treatment.Sum))
}

// Difference returns the treatment's percentile less control's, with a margin added, and its interval of z
// standard errors. The interval is longer on the side where events are sparser. It needs p to be Comparable.
func (p *Percentiles) Difference(m Margin, z float64) (float64, Interval) {
	return p.compare(z, func(control, treatment float64) float64 { return treatment - control + m.Size(control) })
}

// Lift is [Percentiles.Difference] for the difference over control's percentile. ok is false while that may be 0.
func (p *Percentiles) Lift(z float64) (lift float64, i Interval, ok bool) {
	lift, i = p.compare(z, func(control, treatment float64) float64 { return (treatment - control) / max(control, 0) })
	return lift, i, !math.IsInf(i[0], 0) && !math.IsInf(i[1], 0) && !math.IsNaN(i[0]+i[1])
}

// compare returns a function of the two percentiles, and its range over the pairs whose shares together lie within
// z standard errors. That needs no estimate of a density, so it holds where many values tie, and across a gap.
func (p *Percentiles) compare(z float64, f func(control, treatment float64) float64) (float64, Interval) {
	c, t := p.arms[0], p.arms[1]
	control, treatment := c.quantile(p.share), t.quantile(p.share)
	estimate := f(control, treatment)
	i := Interval{estimate, estimate}
	reach := func(v float64) { i = Interval{min(i[0], v), max(i[1], v)} }
	// No interval is narrower than the rounding of the values.
	reach(f(control+halfStep(control), treatment-halfStep(treatment)))
	reach(f(control-halfStep(control), treatment+halfStep(treatment)))
	// The variance comes from a few groups, so z becomes Student's t, by the first term of its expansion.
	z += (z*z*z + z) / (4 * (p.groups - 1))
	const directions = 128
	for k := range directions {
		sin, cos := math.Sincos(2 * math.Pi * float64(k) / directions)
		reach(f(c.quantile(p.share+z*cos*c.deviation), t.quantile(p.share+z*sin*t.deviation)))
	}
	return estimate, i
}

// halfStep returns the most by which rounding to three significant digits may have moved a value.
// Zero stands for the values that are too small to keep, which are below a billionth.
func halfStep(rounded float64) float64 {
	if rounded == 0 {
		return 1e-9
	}
	return 0.005 * math.Pow10(int(math.Floor(math.Log10(rounded*1.001))))
}
