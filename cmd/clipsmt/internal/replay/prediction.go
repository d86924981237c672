package replay

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// predict sets each row's rank to the least-squares prediction of its outcome
// from its covariates. The slopes are pooled over the groups, each of which has
// its own intercept.
//
// It returns the share of the fit that is not chance, as a factor on the slopes:
// the root of the adjusted R² over R². Any k columns fit about k/n of n rows'
// variance, and a replay that resampled those rows would take that for real.
func predict(groups [][]row, covariates []covariate) (genuine float64) {
	gram, freedom := scatter(groups, covariates)
	k := gram.SymmetricDim() - 1
	total := gram.At(k, k)

	// Sweeping out one column at a time passes over those that earlier ones determine.
	a := mat.DenseCopyOf(gram)
	var used []int
	for j := range k {
		pivot := a.At(j, j)
		if pivot <= 1e-9*gram.At(j, j) {
			continue
		}
		used = append(used, j)
		floats.Scale(1/pivot, a.RawRowView(j))
		for i := range k + 1 {
			if i != j {
				floats.AddScaled(a.RawRowView(i), -a.At(i, j), a.RawRowView(j))
			}
		}
	}
	slopes := make([]float64, k)
	for _, j := range used {
		slopes[j] = a.At(j, k)
	}
	var x []float64
	for _, rows := range groups {
		for i := range rows {
			x = appendColumns(x[:0], covariates, rows[i])
			rows[i].rank = floats.Dot(x, slopes)
		}
	}

	residual := max(a.At(k, k), 0)
	if freedom <= len(used) || residual >= total {
		return 0
	}
	chance := residual * float64(len(used)) / float64(freedom-len(used))
	return math.Sqrt(max(1-chance/(total-residual), 0))
}

// scatter returns the sums of products of the columns and, last, the outcome,
// about each group's means. freedom is their degrees of freedom.
func scatter(groups [][]row, covariates []covariate) (sums *mat.SymDense, freedom int) {
	size := len(appendColumns(nil, covariates, groups[0][0])) + 1
	sums = mat.NewSymDense(size, nil)
	x := make([]float64, size)
	deviation := mat.NewVecDense(size, x)
	for _, rows := range groups {
		freedom += len(rows) - 1
		// Welford's update leaves a column that is constant in the group at exactly 0.
		mean := make([]float64, size)
		for i, r := range rows {
			x = append(appendColumns(x[:0], covariates, r), r.outcome)
			floats.Sub(x, mean)
			n := float64(i + 1)
			floats.AddScaled(mean, 1/n, x)
			sums.SymRankOne(sums, (n-1)/n, deviation)
		}
	}
	return sums, freedom
}
