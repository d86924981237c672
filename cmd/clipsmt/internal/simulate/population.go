package simulate

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/clipsmt/clipsmt/neyman"
)

// A population is the truth about the traffic. Rates are stored at their peak,
// and drift is a level in (0, 1] that scales them, and with them every moment
// of the outcome.
type population struct {
	laws []law
	// These two are the effect and the control mean at the peak.
	effect, control float64
	start, end      float64 // levels
	heavyFirst      float64
	// These are of the level, over all units.
	meanLevel, levelVariance float64
}

// A law is the joint distribution of one segment's outcomes y and covariate x.
// Arrays hold control, then treatment.
type law struct {
	share       float64
	arms        [2]Outcome
	covariate   bool
	correlation float64
	y, yy, xy   [2]float64 // expectations, at the peak
	x, xx       float64
}

func newPopulation(c Config) population {
	drift := cmp.Or(c.Drift, 1)
	peak := max(1, drift)
	p := population{start: 1 / peak, end: drift / peak, heavyFirst: c.HeavyFirst}
	p.meanLevel, p.levelVariance = (p.start+p.end)/2, squared(p.end-p.start)/12
	if c.HeavyFirst > 0 {
		p.meanLevel = 1 / (c.HeavyFirst + 1)
		p.levelVariance = 1/(2*c.HeavyFirst+1) - squared(p.meanLevel)
	}
	var weights float64
	for _, s := range c.Segments {
		weights += cmp.Or(s.Weight, 1)
	}
	for _, s := range c.Segments {
		l := law{share: cmp.Or(s.Weight, 1) / weights, covariate: c.Covariate, correlation: c.Correlation}
		for a, o := range []Outcome{s.Control, s.Treatment} {
			o.rate *= peak
			mean, square := o.amount.moments()
			l.arms[a], l.y[a], l.yy[a] = o, o.rate*mean, o.rate*square
		}
		if c.Covariate {
			l.x, l.xx = l.y[0], l.yy[0]
			for a, sameRank := range []float64{l.xx, rankedProduct(l.arms[0], l.arms[1])} {
				l.xy[a] = c.Correlation*sameRank + (1-c.Correlation)*l.x*l.y[a]
			}
		}
		p.effect += l.share * l.effect()
		p.control += l.share * l.y[0]
		p.laws = append(p.laws, l)
	}
	return p
}

// rankedProduct integrates the product of two outcomes of equal rank.
func rankedProduct(a, b Outcome) (mean float64) {
	const points = 1 << 16
	both := min(a.rate, b.rate) // below that, one of them is 0
	for i := range points {
		u := 1 - both*(float64(i)+0.5)/points
		mean += a.quantile(u) * b.quantile(u)
	}
	return mean * both / points
}

// level returns the level when the given part of the units have enrolled.
func (p *population) level(part float64) float64 {
	if p.heavyFirst > 0 {
		return math.Pow(1-part, p.heavyFirst)
	}
	return p.start + (p.end-p.start)*part
}

func (l *law) effect() float64 { return l.y[1] - l.y[0] }

// draw assigns n units and returns their sums.
func (l *law) draw(rng *rand.Rand, n int64, allocation, level float64) neyman.Arms {
	treated := binomial(rng, n, allocation)
	return neyman.Arms{Control: l.drawArm(rng, 0, n-treated, level), Treatment: l.drawArm(rng, 1, treated, level)}
}

func (l *law) drawArm(rng *rand.Rand, arm int, n int64, level float64) (sums neyman.Sums) {
	if !l.covariate {
		return l.arms[arm].draw(rng, n, level)
	}
	for range n {
		rank := rng.Float64()
		x, y := l.arms[0].quantile(rank), 0.0
		if rng.Float64() >= l.correlation {
			rank = rng.Float64()
		}
		if level == 1 || rng.Float64() < level {
			y = l.arms[arm].quantile(rank)
		}
		sums.Observe(y, x)
	}
	return sums
}

// residual returns the mean square of y - (c + b·x) in one arm.
func (l *law) residual(arm int, level, c, b float64) float64 {
	return max(0, level*(l.yy[arm]-2*c*l.y[arm]-2*b*l.xy[arm])+c*c+b*(2*c*l.x+b*l.xx))
}

// variance returns the variance of one unit's score, given all that came
// before it. With the zero Guess it is the Neyman loss less the squared effect.
func (l *law) variance(level, allocation float64, g neyman.Guess) float64 {
	miss := level*l.effect() - (g.Treatment - g.Control)
	return weighted(l.residual(0, level, g.Control, g.Slope), 1-allocation) +
		weighted(l.residual(1, level, g.Treatment, g.Slope), allocation) - miss*miss
}

func squared(v float64) float64 { return v * v }

// weighted is infinite for an arm that matters and gets no units.
func weighted(square, share float64) float64 {
	if square == 0 {
		return 0
	}
	return square / share
}

// spreads returns the root mean squares of the arms' residuals under the best
// guess that the estimator could make, which follows any drift. Their ratio is
// the Neyman allocation.
func (p *population) spreads(l *law, e neyman.Estimator) (control, treatment float64) {
	level := p.meanLevel
	if e == neyman.AHT {
		return math.Sqrt(level * l.yy[0]), math.Sqrt(level * l.yy[1])
	}
	sd := func(arm int, b float64) float64 {
		return math.Sqrt(max(0, l.residual(arm, level, level*l.y[arm]-b*l.x, b)-p.levelVariance*squared(l.y[arm])))
	}
	var lo, hi float64
	if vx := l.xx - l.x*l.x; vx > 0 {
		// The arms share one slope. The best lies between their own, and the sum
		// of the spreads is convex in it.
		lo, hi = level*(l.xy[0]-l.x*l.y[0])/vx, level*(l.xy[1]-l.x*l.y[1])/vx
		for range 60 {
			if a, b := lo+(hi-lo)/3, hi-(hi-lo)/3; sd(0, a)+sd(1, a) < sd(0, b)+sd(1, b) {
				hi = b
			} else {
				lo = a
			}
		}
	}
	return sd(0, lo), sd(1, lo)
}

// bestAllocation returns the one that spends least for its variance, if a treated unit costs so many times what a control does.
func (p *population) bestAllocation(l *law, e neyman.Estimator, cost float64) float64 {
	control, treatment := p.spreads(l, e)
	if control *= math.Sqrt(cost); control+treatment == 0 {
		return 0.5
	}
	return treatment / (control + treatment)
}

// trend is the variance of the effect over time. The outcomes' moments include
// it, but it is not noise: every run meets the same drift.
func (p *population) trend() float64 { return squared(p.effect) * p.levelVariance }

// bestVariance returns T × the variance under the best constant allocation, and
// the best guess, for each segment.
func (p *population) bestVariance(e neyman.Estimator) float64 {
	levelSquare := squared(p.meanLevel) + p.levelVariance
	v := -levelSquare * squared(p.effect)
	for i := range p.laws {
		l := &p.laws[i]
		control, treatment := p.spreads(l, e)
		v += l.share * squared(control+treatment)
		if e != neyman.AHT {
			v += l.share * levelSquare * squared(l.effect())
		}
	}
	return v
}

// balancedVariance returns T × the variance of a 50/50 difference in means.
func (p *population) balancedVariance() float64 {
	level, v := p.meanLevel, -p.trend()
	for arm := range 2 {
		var y, yy float64
		for _, l := range p.laws {
			y, yy = y+l.share*level*l.y[arm], yy+l.share*level*l.yy[arm]
		}
		v += 2 * (yy - y*y)
	}
	return v
}
