package neyman

import "math"

// A ratio's effect is the difference between the arms' ratios of mean scores. By
// the delta method its error is that of the outcome (y - R·d)/D, where R is an arm's
// ratio and D its mean denominator. R and D are known only at the end, so the
// products of the two parts' scores are kept until then.

// A ratio is what a [Scorer] of a numerator keeps beside it.
type ratio struct {
	denominator Scorer
	// cross[a][b] adds up the numerator's score for arm a times the denominator's for arm b.
	cross [2][2]float64
	// powers are each arm's, and weighted its sum of y·d by inverse propensity.
	powers   [2]Powers
	weighted [2]float64
}

// with returns the ratio with a stage that its numerator has just scored, predicting y.
func (r *ratio) with(stage *Stage, j *Joint, y prediction, numerator *Scorer) *ratio {
	next := ratio{denominator: Scorer{Estimator: numerator.Estimator}}
	if r != nil {
		next = *r
	}
	sums, joint := j.denominator()
	d := next.denominator.add(&Stage{stage.Allocation, sums, stage.Others}, joint)
	for arm, w := range stage.weights() {
		next.powers[arm].Add(j.Arms[arm].Powers)
		next.weighted[arm] += w * j.Arms[arm].Powers.yd()
	}
	if y.made {
		next.addProducts(stage, j, y, d)
	} else {
		next.reopen(numerator.scores.Totals)
	}
	return &next
}

// addProducts adds a stage to cross. Within an arm, each score is a weighted sum of 1, slopes·x and the outcome.
func (r *ratio) addProducts(stage *Stage, j *Joint, y, d prediction) {
	for arm, s := range stage.both() {
		js := &j.Arms[arm]
		products := [3][3]float64{
			{float64(s.N), dot(d.slopes, js.X), js.Denominator.Sum},
			{dot(y.slopes, js.X), form(y.slopes, js.XX, d.slopes), dot(y.slopes, js.XD)},
			{s.Sum, dot(d.slopes, js.XY), js.Powers.yd()},
		}
		score := func(p prediction, of int) [3]float64 {
			var w float64
			if of == arm {
				w = stage.weights()[arm]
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
	if stage.Others != nil {
		r.addGuesses(stage.Others, y, d)
	}
}

// addGuesses adds to cross the units of other arms, whose scores are their guesses.
func (r *ratio) addGuesses(o *Others, y, d prediction) {
	yx, dx, both := o.along(y.slopes).X, o.along(d.slopes).X, 0.0
	if o.X != nil {
		both = form(y.slopes, o.XX, d.slopes)
	}
	for a, gy := range [2]float64{y.Control, y.Treatment} {
		for b, gd := range [2]float64{d.Control, d.Treatment} {
			r.cross[a][b] += float64(o.N)*gy*gd + gy*dx + gd*yx + both
		}
	}
}

// reopen scores all the opening stages afresh, as differenceInMeans does each part.
func (r *ratio) reopen(y Arms) {
	d := r.denominator.scores.Totals
	r.cross, r.weighted = [2][2]float64{}, [2]float64{r.powers[0].yd(), r.powers[1].yd()}
	if y.Control.N == 0 || y.Treatment.N == 0 {
		return
	}
	n := float64(y.Units())
	stage, joint := asItFell(y, r.denominator.scores.others), Joint{}
	var pooled float64
	for arm, s := range d.both() {
		joint.Arms[arm] = JointSums{Denominator: *s, Powers: r.powers[arm]}
		pooled += (r.powers[arm].yd() - y.both()[arm].Sum*s.mean(s.Sum)) / max(n-2, 1)
	}
	means := func(a Arms) prediction {
		return prediction{Guess: Guess{Control: a.Control.mean(a.Control.Sum), Treatment: a.Treatment.mean(a.Treatment.Sum)}}
	}
	r.addProducts(&stage, &joint, means(y), means(d))
	for arm, w := range stage.weights() {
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
		all.powers[arm].Add(r.powers[arm])
	}
	addTimes(all.weighted[:], r.weighted[:], 1)
	return all
}

// byArm returns the sums of each arm's score, and of their products.
func (s *Scores) byArm() (sums [2]float64, products [2][2]float64) {
	both := s.cross + s.controlSquares
	return [2]float64{s.control, s.control + s.effect}, [2][2]float64{{s.controlSquares, both}, {both, s.effectSquares + s.cross + both}}
}

// residuals are an arm's sums of the second, third and fourth powers of its linearised outcome.
type residuals struct{ second, third, fourth float64 }

// residualsOf needs a denominator above 0.
func residualsOf(y, d *Sums, p *Powers) residuals {
	r, size := y.Sum/d.Sum, d.mean(d.Sum)
	second := residualSquares(y.SumSquares, p.yd(), d.SumSquares, r)
	if second == 0 {
		return residuals{}
	}
	third := p[1] - r*(3*p[2]-r*(3*p[3]-r*p[4]))
	fourth := p[5] - r*(4*p[6]-r*(6*p[7]-r*(4*p[8]-r*p[9])))
	// Roundoff must not make them impossible, nor the tail look lighter than it may be.
	fourth = min(max(fourth, roundoff*p[5], second*second/float64(y.N)), second*second)
	most, square := math.Sqrt(second*fourth), size*size
	return residuals{second / square, min(max(third, -most), most) / (square * size), fourth / (square * square)}
}

func (r residuals) plus(o residuals) residuals {
	return residuals{r.second + o.second, r.third + o.third, r.fourth + o.fourth}
}

// rareSquare is the squared size of the outcomes that make most of the variance.
func (r residuals) rareSquare() float64 { return r.fourth / or(r.second, 1) }

// linearised returns the scores of the ratio, given its numerator's. There is no
// estimate until both arms' denominators are above 0.
func (r *ratio) linearised(y *Scores) Scores {
	d, n := &r.denominator.scores, y.scored()
	out := Scores{Totals: y.Totals, Denominator: d.Totals, linear: new([2]residuals), expected: y.expected, expectedVar: y.expectedVar, unscored: y.Units()}
	out.asAllocated, out.asNow, out.asEven, out.others = y.asAllocated, y.asNow, y.asEven, y.others
	for arm, s := range out.Totals.both() {
		ds, wy, wd := d.Totals.both()[arm], y.weighted[arm], d.weighted[arm]
		if s.NonZero = min(s.NonZero, ds.NonZero); ds.NonZero == 0 || wd.y <= 0 {
			continue
		}
		ratio, size := wy.y/wd.y, wd.y/wd.w
		variance := residualSquares(wy.yy, r.weighted[arm], wd.yy, ratio) / (size * size * wy.w)
		out.weighted[arm] = moments{wy.w, wy.w * ratio, wy.w * (ratio*ratio + variance)}
		out.linear[arm] = residualsOf(s, ds, &r.powers[arm])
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

// linearise returns each stage with the outcome (y - R·d)/D, by the R and D of all
// the stages, and about how many units its variance comes from. It returns no stage
// while an arm has no denominator.
func linearise(stages []AgedStage) (out []AgedStage, informative float64) {
	var y, d Arms
	var powers [2]Powers
	for i := range stages {
		sums, _ := stages[i].Joint.denominator()
		y.Add(stages[i].Arms)
		d.Add(sums)
		powers[0].Add(stages[i].Joint.Arms[0].Powers)
		powers[1].Add(stages[i].Joint.Arms[1].Powers)
	}
	if d.Control.Sum <= 0 || d.Treatment.Sum <= 0 {
		return nil, 0
	}
	for _, stage := range stages {
		joint := new(Joint)
		for arm, s := range stage.both() {
			all, js := d.both()[arm], &stage.Joint.Arms[arm]
			ratio, scale := y.both()[arm].Sum/all.Sum, 1/all.mean(all.Sum)
			s.Sum = scale * (s.Sum - ratio*js.Denominator.Sum)
			s.SumSquares = scale * scale * residualSquares(s.SumSquares, js.Powers.yd(), js.Denominator.SumSquares, ratio)
			xy := make([]float64, len(js.XY))
			addTimes(xy, js.XY, scale)
			addTimes(xy, js.XD, -scale*ratio)
			joint.Arms[arm] = JointSums{X: js.X, XX: js.XX, XY: xy}
		}
		stage.Joint = joint
		out = append(out, stage)
	}
	both := residualsOf(&y.Control, &d.Control, &powers[0]).plus(residualsOf(&y.Treatment, &d.Treatment, &powers[1]))
	return out, both.second / or(both.rareSquare(), 1)
}
