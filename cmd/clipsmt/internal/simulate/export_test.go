package simulate

import (
	"context"
	"math/rand/v2"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// BreakWeights makes the estimator take every stage for a 50/50 one.
func BreakWeights(c *Config) { c.weighAs = func(float64) float64 { return 0.5 } }

// Tally returns one run of a Config with a horizon, once all its stages have closed.
func Tally(ctx context.Context, c Config, source *rand.PCG) experiment.Tally {
	t := newModel(c).newTrial(source)
	t.run(ctx)
	return t.tally()
}

// Draw returns the sums of n units.
func (o Outcome) Draw(rng *rand.Rand, n int64) neyman.Sums { return o.draw(rng, n, 1) }
