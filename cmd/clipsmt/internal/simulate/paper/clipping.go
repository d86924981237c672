package paper

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Clipping compares the length of the clipping phase with the paper's bound.
type Clipping struct {
	Instance
	Exponent float64 `json:"exponent"`
	// Observed is the 0.95 quantile of the round from which nothing was clipped.
	Observed  float64 `json:"observed"`
	Predicted float64 `json:"predicted"`
}

const (
	defaultExponent = neyman.DefaultExponent
	quantile        = 0.95

	// No run can show that it will never clip again. One ends when it has gone
	// quietFactor times as far as its last clipped round, and at least minRounds.
	quietFactor = 4
	minRounds   = 2000
	// maxRounds is several times the longest quantile, so a run that it cuts
	// short is beyond the quantile anyway.
	maxRounds = 200_000
)

var exponents = []float64{0.1, 0.15, 0.2, 0.25, 0.3, defaultExponent, 0.4, 0.45, 0.49}

func (s Study) clippings(ctx context.Context, done func()) (rows []Clipping, err error) {
	for _, exponent := range exponents {
		bounds := clipBounds(maxRounds, exponent)
		for _, in := range instances() {
			times, err := simulate.Repeat(ctx, s.Runs, s.Seed, done, func(source *rand.PCG) float64 { return float64(in.clippingTime(source, bounds)) })
			if err != nil {
				return nil, err
			}
			slices.Sort(times)
			rows = append(rows, Clipping{in, exponent, stat.Quantile(quantile, stat.Empirical, times, nil), in.clippingBound(exponent, 1-quantile)})
		}
	}
	return rows, nil
}

// clippingTime returns the round after the last one in which clipping changed the allocation.
func (in Instance) clippingTime(source *rand.PCG, bounds []float64) int {
	var totals neyman.Arms
	last := 0
	for t := 1; t <= min(len(bounds), max(minRounds, quietFactor*last)); t++ {
		share := neyman.SecondMomentShare(totals)
		p := neyman.Clip(share, bounds[t-1])
		if p != share {
			last = t
		}
		in.play(source, p, &totals)
	}
	return last + 1
}

// clippingBound is the paper's lemma on the length of the clipping phase, with
// the constants that its proof arrives at. It holds with probability 1 - delta.
func (in Instance) clippingBound(exponent, delta float64) float64 {
	rate := min(exponent, (1-exponent)/2)
	inverseRoots := 1/math.Sqrt(in.Control) + 1/math.Sqrt(in.Treatment)
	base := func(share, secondMoment float64) float64 {
		c2 := 4 / secondMoment * inverseRoots
		c1 := 2/(share*share) + c2*math.Log(5.2/(2*delta/3))
		log := math.Log(c1)
		loglog := math.Log(log)
		c3 := (loglog - math.Log(2*rate)) / loglog * c1 * log / (c1*log - c2)
		return c1 + c2*c3*loglog
	}
	return math.Pow(max(base(in.Neyman, in.Treatment), base(1-in.Neyman, in.Control)), 1/(2*rate))
}
