package neyman

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestSolveAgreesWithGonumAndPassesOverARepeatedVariable(t *testing.T) {
	const k = 6
	rng := rand.New(rand.NewPCG(1, 0))
	x, y := mat.NewDense(40, k, nil), mat.NewVecDense(40, nil)
	for i := range 40 {
		for j := range k {
			x.Set(i, j, rng.NormFloat64()*math.Pow(10, float64(j)))
		}
		y.SetVec(i, rng.NormFloat64())
	}
	var want mat.VecDense
	if err := want.SolveVec(x, y); err != nil {
		t.Fatal(err)
	}
	columns := []int{0, 1, 1, 2, 3, 4, 5}
	var m, b []float64
	for i, column := range columns {
		for _, other := range columns[:i+1] {
			m = append(m, mat.Dot(x.ColView(column), x.ColView(other)))
		}
		b = append(b, mat.Dot(x.ColView(column), y))
	}
	solve(m, b)
	for i, column := range columns {
		slope := want.AtVec(column)
		if i == 2 {
			slope = 0
		}
		if math.Abs(b[i]-slope) > 1e-9*math.Abs(slope) {
			t.Errorf("slope %d is %v, want %v", i, b[i], slope)
		}
	}
}

func TestCopyingAScorerForksItsSlopes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	draw := func() (s Stage) {
		for range 100 {
			for _, arm := range s.both() {
				x := rng.Float64()
				arm.Observe(x+rng.NormFloat64(), x)
			}
		}
		s.Allocation = 0.5
		return s
	}
	var forked, plain Scorer
	for range 3 {
		stage := draw()
		forked.Add(stage)
		plain.Add(stage)
		fork := forked
		fork.Add(draw())
	}
	if forked.Scores() != plain.Scores() {
		t.Errorf("a fork changed its origin: %+v, want %+v", forked.Scores(), plain.Scores())
	}
}
