package experiment_test

import (
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
)

func TestAPlanFavoursNoWorseArm(t *testing.T) {
	treatment, control := experiment.WorseArms{Treatment: true}, experiment.WorseArms{Control: true}
	for name, c := range map[string]struct {
		worse experiment.WorseArms
		edit  func(*experiment.Tally)
		// Zero stands for the plan that takes no account of a worse arm.
		want float64
	}{
		"the favoured arm is worse": {worse: treatment, want: 0.5},
		"the other arm is worse":    {worse: control},
		"both are":                  {worse: experiment.WorseArms{Control: true, Treatment: true}, want: 0.5},
		"the spec's lower bound":    {treatment, func(t *experiment.Tally) { t.Run.Spec.MinAllocation = 0.6 }, 0.6},
		"the spec's upper bound":    {control, func(t *experiment.Tally) { t.Run.Spec.MaxAllocation = 0.3 }, 0.3},
		"another design":            {treatment, func(t *experiment.Tally) { t.Run.Spec.Design, t.Run.Spec.Allocation = neyman.Fixed, 0.9 }, 0.9},
		"a move that local assignment would not otherwise make": {treatment, func(t *experiment.Tally) {
			t.Run.Spec.Assignment, t.Stages[len(t.Stages)-1].Allocation = experiment.Local, 0.51
		}, 0.5},
	} {
		tally := tallytest.Simulate(tallytest.Conversion("a"), 2000, 1, tallytest.Rates(0.02, 0.5))
		if c.edit != nil {
			c.edit(&tally)
		}
		if c.want == 0 {
			c.want = tally.Plan()[0]
		}
		if tally.Worse = []experiment.WorseArms{c.worse}; tally.Plan()[0] != c.want {
			t.Errorf("%s: the plan is %v, want %v", name, tally.Plan(), c.want)
		}
	}
}
