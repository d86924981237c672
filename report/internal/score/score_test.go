package score_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

func TestCohortsScoreAsIfAloneInWhateverOrderTheyAreAsked(t *testing.T) {
	const units = 3000
	tally, rng := tallytest.Checkout(units), rand.New(rand.NewPCG(1, 2))
	all := score.All(&tally.Run.Spec, tally.Stages)
	for range 200 {
		cutoff := tallytest.Start.Add(time.Duration(rng.IntN(units)) * time.Minute)
		metric, segment, estimator := rng.IntN(2), rng.IntN(2), neyman.Estimator(rng.IntN(3))
		alone := neyman.Scorer{Estimator: estimator}
		for _, stage := range tally.Stages {
			if stage.Segment == segment && !stage.LastAt.After(cutoff) {
				alone.Add(neyman.Stage{Allocation: stage.Allocation, Arms: stage.Metrics[metric]})
			}
		}
		cohort := all.EnrolledBy(cutoff).Segment(segment)
		if got, want := *cohort.ScoresBy(estimator, metric), alone.Scores(); got != want || cohort.Units != want.Totals.Units() {
			t.Fatalf("the %d units of segment %d up to %s have\n%+v, and alone\n%+v", cohort.Units, segment, cutoff, got, want)
		}
	}
}
