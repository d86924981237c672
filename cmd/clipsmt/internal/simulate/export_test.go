package simulate

import "github.com/clipsmt/clipsmt/neyman"

// BreakWeights makes the estimator take every stage for a 50/50 one.
func BreakWeights(c *Config) {
	c.score = func(stage neyman.Stage, g neyman.Guess) neyman.Scores {
		stage.Allocation = 0.5
		return neyman.Score(stage, g)
	}
}
