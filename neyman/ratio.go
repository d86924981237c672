package neyman

import "math"

// A ratio's effect is the difference between the arms' ratios of mean scores. By
// the delta method its error is that of the outcome (y - R·d)/D, where R is an arm's
// ratio and D its mean denominator (Deng, Knoblich and Lu, KDD 2018). R and D are known
// only at the end, so the products of the two parts' scores are kept until then.

// A ratio is what a [Scorer] of a numerator keeps beside it.
type ratio struct {
	denominator Scorer
	// cross[a][b] adds up the numerator's score for arm a times the denominator's for arm b.
	cross [2][2]float64
	// yd has each arm's sum of y·d, and weighted the same by inverse propensity.
	yd, weighted [2]float64
}

// with returns the ratio with a stage that its numerator has just scored, predicting y.
func (r *ratio) with(stage *Stage, j *Joint, y prediction, numerator *Scorer) *ratio {
	next := ratio{denominator: Scorer{Estimator: numerator.Estimator}}
	if r != nil {
		next = *r
	}
	sums, joint := j.denominator()
	d := next.denominator.add(&Stage{stage.Allocation, sums}, joint)
	for arm, w := range weights(stage.Allocation) {
		next.yd[arm] += j.Arms[arm].YD
		next.weighted[arm] += w * j.Arms[arm].YD
	}
	if y.made {
		next.addProducts(stage, j, y, d)
	} else {
		next.reopen(numerator.scores.Totals)
	}
	return &next
}

func weights(allocation float64) [2]float64 { return [2]float64{1 / (1 - allocation), 1 / allocation} }

// addProducts adds a stage to cross. Within an arm, each score is a weighted sum of 1, slopes·x and the outcome.
func (r *ratio) addProducts(stage *Stage, j *Joint, y, d prediction) {
	for arm, s := range stage.both() {
		js := &j.Arms[arm]
		products := [3][3]float64{
			{float64(s.N), dot(d.slopes, js.X), js.Denominator.Sum},
			{dot(y.slopes, js.X), form(y.slopes, js.XX, d.slopes), dot(y.slopes, js.XD)},
			{s.Sum, dot(d.slopes, js.XY), js.YD},
		}
		score := func(p prediction, of int) [3]float64 {
			var w float64
			if of == arm {
				w = weights(stage.Allocation)[arm]
			}
			return [3]float64{(1 - w) * [2]float64{p.Control, p.Treatment}[of], 1 - w, w}
		}
		for a := range 2 {
			for b := range 2 {
				left, right := score(y, a), score(d, b)
				for i := range products {
					r.cross[a][b] += left[i] * dot(products[i][:], right[:])
				}
			}
		}
	}
}

// reopen scores all the opening stages afresh, as differenceInMeans does each part.
func (r *ratio) reopen(y Arms) {
	d := r.denominator.scores.Totals
	r.cross, r.weighted = [2][2]float64{}, r.yd
	if y.Control.N == 0 || y.Treatment.N == 0 {
		return
	}
	n := float64(y.Units())
	stage, joint := Stage{float64(y.Treatment.N) / n, y}, Joint{}
	var pooled float64
	for arm, s := range d.both() {
		joint.Arms[arm] = JointSums{Denominator: *s, YD: r.yd[arm]}
		pooled += (r.yd[arm] - y.both()[arm].Sum*s.mean(s.Sum)) / max(n-2, 1)
	}
	means := func(a Arms) prediction {
		return prediction{Guess: Guess{Control: a.Control.mean(a.Control.Sum), Treatment: a.Treatment.mean(a.Treatment.Sum)}}
	}
	r.addProducts(&stage, &joint, means(y), means(d))
	for arm, w := range weights(stage.Allocation) {
		r.cross[arm][arm] += pooled * w * w
		r.weighted[arm] *= w
	}
}

// merged adds the units of r to all, which may be nil.
func (r *ratio) merged(all *ratio) *ratio {
	if all == nil {
		all = new(ratio)
	}
	all.denominator.scores.Merge(r.denominator.scores)
	for arm := range 2 {
		addTimes(all.cross[arm][:], r.cross[arm][:], 1)
	}
	addTimes(all.yd[:], r.yd[:], 1)
	addTimes(all.weighted[:], r.weighted[:], 1)
	return all
}

// byArm returns the sums of each arm's score, and of their products.
func (s *Scores) byArm() (sums [2]float64, products [2][2]float64) {
	both := s.cross + s.controlSquares
	return [2]float64{s.control, s.control + s.effect}, [2][2]float64{{s.controlSquares, both}, {both, s.effectSquares + s.cross + both}}
}

// linear describes a ratio's linearised outcomes.
type linear struct {
	// Arms stands for their sums.
	Arms
	// hidden has what is missing from each arm's sum of squares; see leverage.
	hidden [2]float64
}

// leverage returns the share of an arm's variance that the delta method misses. A
// heavy user pulls the ratio towards their own, which shrinks their residual. That
// takes about 2Σd³/(Σd²·Σd), and Σd³ is inferred from the dispersion as a lognormal's.
func leverage(d Sums) float64 { return min(2*d.dispersion()*d.dispersion()/float64(d.NonZero), 1) }

// linearised returns the scores of the ratio, given its numerator's. There is no
// estimate until both arms' denominators are above 0.
func (r *ratio) linearised(y *Scores) Scores {
	d, n := &r.denominator.scores, y.scored()
	out := Scores{Totals: y.Totals, Denominator: d.Totals, linear: new(linear), expected: y.expected, expectedVar: y.expectedVar, unscored: y.Totals.Units()}
	for arm, s := range out.Totals.both() {
		ds, wy, wd := d.Totals.both()[arm], y.weighted[arm], d.weighted[arm]
		if s.NonZero = min(s.NonZero, ds.NonZero); ds.NonZero == 0 || wd.y <= 0 {
			continue
		}
		ratio, size := wy.y/wd.y, wd.y/wd.w
		variance := residualSquares(wy.yy, r.weighted[arm], wd.yy, ratio) / (size * size * wy.w)
		out.weighted[arm] = moments{wy.w, wy.w * ratio, wy.w * (ratio*ratio + variance)}
		*out.linear.both()[arm] = shapedLike(*y.Totals.both()[arm], *ds, variance)
		out.linear.hidden[arm] = float64(s.N) * variance * leverage(*ds)
	}
	ys, yy := y.byArm()
	ds, dd := d.byArm()
	if n == 0 || min(ds[0], ds[1], out.weighted[0].w, out.weighted[1].w) <= 0 {
		return out
	}
	r0, r1, d0, d1 := ys[0]/ds[0], ys[1]/ds[1], ds[0]/n, ds[1]/n
	v0 := residualSquares(yy[0][0], r.cross[0][0], dd[0][0], r0) / (d0 * d0)
	v1 := residualSquares(yy[1][1], r.cross[1][1], dd[1][1], r1) / (d1 * d1)
	var both float64
	if v0 > 0 && v1 > 0 {
		both = (yy[0][1] - r1*r.cross[0][1] - r0*r.cross[1][0] + r0*r1*dd[0][1]) / (d0 * d1)
	}
	effect := r1 - r0
	out.control, out.controlSquares = n*r0, n*r0*r0+v0
	out.effect, out.effectSquares = n*effect, n*effect*effect+v0+v1-2*both
	out.cross, out.unscored = n*r0*effect+both-v0, y.unscored
	return out
}

// residualSquares returns the sum of (y - ratio·d)².
func residualSquares(yy, yd, dd, ratio float64) float64 {
	if v := yy - 2*ratio*yd + ratio*ratio*dd; v > roundoff*yy {
		return v
	}
	return 0
}

// shapedLike returns sums that stand for a linearised outcome with this variance.
// Its tail is not stored, so it is taken to be the numerator's, if that varies.
func shapedLike(y, d Sums, variance float64) Sums {
	n, sign := float64(y.N), 1.0
	if y.NonZero > 0 && scatter(y.Sum, y.SumSquares, n) == 0 {
		y, sign = d, -1
	}
	squared := n * variance / or(scatter(y.Sum, y.SumSquares, n), 1)
	if squared == 0 {
		return Sums{N: y.N}
	}
	return Sums{N: y.N, NonZero: y.NonZero, Sum: sign * math.Sqrt(squared) * y.Sum, SumSquares: squared * y.SumSquares}
}

// linearise returns each stage with the outcome (y - R·d)/D, by the R and D of all
// the stages. It returns none while an arm has no denominator.
func linearise(stages []AgedStage) (out []AgedStage) {
	var y, d Arms
	for i := range stages {
		sums, _ := stages[i].Joint.denominator()
		y.Add(stages[i].Arms)
		d.Add(sums)
	}
	if d.Control.Sum <= 0 || d.Treatment.Sum <= 0 {
		return nil
	}
	for _, stage := range stages {
		joint := new(Joint)
		for arm, s := range stage.both() {
			all, js := d.both()[arm], &stage.Joint.Arms[arm]
			ratio, scale := y.both()[arm].Sum/all.Sum, 1/all.mean(all.Sum)
			s.Sum = scale * (s.Sum - ratio*js.Denominator.Sum)
			s.SumSquares = scale * scale * residualSquares(s.SumSquares, js.YD, js.Denominator.SumSquares, ratio)
			xy := make([]float64, len(js.XY))
			addTimes(xy, js.XY, scale)
			addTimes(xy, js.XD, -scale*ratio)
			joint.Arms[arm] = JointSums{X: js.X, XX: js.XX, XY: xy}
		}
		stage.Joint = joint
		out = append(out, stage)
	}
	return out
}
