package neyman

import "slices"

// A regression has the sums of covariates over earlier stages, from which slopes
// are fitted. They are never changed in place, so a copy is a fork.
type regression struct {
	// x is by arm, and recent is x with older units weighing less.
	x, recent [2][]float64
	// xy and xx are over both arms.
	xy, xx []float64
}

// with returns the regression with another stage. keep is what is left of each arm's recent sums.
func (r regression) with(j *Joint, keep [2]float64) regression {
	c, t := &j.Arms[0], &j.Arms[1]
	buffer := make([]float64, 0, 5*len(c.X)+len(c.XX))
	sum := func(old []float64, kept float64, more ...[]float64) []float64 {
		start := len(buffer)
		buffer = append(buffer, more[0]...)
		for _, terms := range more[1:] {
			addTimes(buffer[start:], terms, 1)
		}
		addTimes(buffer[start:], old, kept)
		return slices.Clip(buffer[start:])
	}
	return regression{
		x:      [2][]float64{sum(r.x[0], 1, c.X), sum(r.x[1], 1, t.X)},
		recent: [2][]float64{sum(r.recent[0], keep[0], c.X), sum(r.recent[1], keep[1], t.X)},
		xy:     sum(r.xy, 1, c.XY, t.XY), xx: sum(r.xx, 1, c.XX, t.XX),
	}
}

func addTimes(sums, terms []float64, factor float64) {
	for i, term := range terms {
		sums[i] += term * factor
	}
}

// priorUnits is the ridge. For each covariate beyond the first, slopes are
// shrunk as if so many more units had shown no relation.
const priorUnits = 4

// slopes returns the pooled within-arm slopes, or nil for none. earlier has the
// outcomes of the same units. next and its joint sums are the stage that the slopes are
// for, or nil. Only its covariates are read, and with all arms taken together. Those
// do not depend on the arms, so the estimate stays unbiased.
func (r *regression) slopes(earlier *Arms, next *Stage, joint *Joint) []float64 {
	k, n := len(r.xy), float64(earlier.Units())
	c, t := &earlier.Control, &earlier.Treatment
	if k == 0 || n < minUnitsForSlope {
		return nil
	}
	buffer := make([]float64, 2*k+len(r.xx))
	slopes, xy, xx := buffer[:k:k], buffer[k:2*k], buffer[2*k:]
	var varied float64
	for i := range k {
		m0, m1 := c.mean(r.x[0][i]), t.mean(r.x[1][i])
		xy[i] = r.xy[i] - m0*c.Sum - m1*t.Sum
		for j := range i + 1 {
			xx[at(i, j)] = r.xx[at(i, j)] - m0*r.x[0][j] - m1*r.x[1][j]
		}
		if xx[at(i, i)] <= roundoff*r.xx[at(i, i)] {
			xx[at(i, i)] = 0
		} else {
			varied++
		}
	}
	for i := range k {
		if xx[at(i, i)] > 0 {
			u := r.surprise(i, n, next, joint)
			xx[at(i, i)] *= 1 + u*u + priorUnits*(varied-1)/n
		}
	}
	copy(slopes, xy)
	solve(xx, slopes)
	if varied > 2 {
		// Noise alone explains about one unit's variance for each covariate, so
		// slopes that do no better are dropped: James-Stein shrinkage.
		noise := (scatter(c.Sum, c.SumSquares, or(float64(c.N), 1)) + scatter(t.Sum, t.SumSquares, or(float64(t.N), 1))) / n
		explained := dot(slopes, xy)
		if !(explained > (varied-2)*noise) {
			return nil
		}
		for i := range slopes {
			slopes[i] *= 1 - (varied-2)*noise/explained
		}
	}
	return slopes
}

// surprise says how much further out the next stage's values of a covariate lie
// than those of the units before it. A slope that rests on a few small values would
// otherwise be multiplied by the first large one. The idea is that of the
// Vovk-Azoury-Warmuth forecaster.
func (r *regression) surprise(i int, before float64, next *Stage, joint *Joint) float64 {
	if next == nil {
		return 0
	}
	x, xx := r.x[0][i]+r.x[1][i], r.xx[at(i, i)]
	c, t, n := &joint.Arms[0], &joint.Arms[1], float64(next.AllUnits())
	nextX, nextXX := c.X[i]+t.X[i], c.XX[at(i, i)]+t.XX[at(i, i)]
	if o := next.Others; o != nil && o.X != nil {
		nextX, nextXX = nextX+o.X[i], nextXX+o.XX[at(i, i)]
	}
	mean, seen := x/before, scatter(x, xx, before)
	coming := nextXX - mean*(2*nextX-n*mean)
	// A slope is halved for a surprise of a fifth of all that was seen. One that
	// rests on many values can bear up to five times as much.
	values := x * x / xx
	return max(0, coming-2*seen*n/before) / (or(seen, 1) * min(max(values/50, 0.2), 1))
}

// solve replaces b with the solution of m·x = b, and m with its factors LDLᵀ. A
// variable that adds nothing to those before it gets 0.
func solve(m, b []float64) {
	for i := range b {
		row := m[at(i, 0) : at(i, i)+1]
		whole := row[i]
		for j := range i {
			row[j] -= dot(row[:j], m[at(j, 0):])
		}
		for j := range i {
			var l float64
			if d := m[at(j, j)]; d > 0 {
				l = row[j] / d
			}
			row[i], row[j] = row[i]-l*row[j], l
		}
		if !(whole > 0 && row[i] > 1e-9*whole) {
			row[i] = 0
		}
		b[i] -= dot(row[:i], b)
	}
	for i, v := range b {
		if b[i] = 0; m[at(i, i)] > 0 {
			b[i] = v / m[at(i, i)]
		}
	}
	for i := len(b) - 1; i > 0; i-- {
		addTimes(b, m[at(i, 0):at(i, i)], -b[i])
	}
}
