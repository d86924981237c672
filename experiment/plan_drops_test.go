package experiment_test

import (
	"math"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

func TestUnderLocalAssignmentADropMovesTheAllocationOnlyAsAFirstMoveWould(t *testing.T) {
	specs, err := experiment.Parse("spec", []byte("{flag: f, control: 0, treatments: [1, 2, 3, 4], assignment: local, metrics: [{name: m, event: e, kind: binary}]}"))
	if err != nil {
		t.Fatal(err)
	}
	spec := specs[0].WithDefaults()
	table := terms.Of(spec)
	row := table.NewRow()
	for i := range 60_000 {
		// Control has a third of the units, and half of each arm converts.
		table.Observe(row, experiment.Arm(max(i%6-1, 0)), []float64{0, float64(i / 6 % 2)})
	}
	stage := table.Stage(row)
	stage.Allocation = spec.NextAllocation(table.Stage(table.NewRow()))
	tally := experiment.Tally{Run: experiment.Run{Spec: spec}, Stages: []experiment.Stage{stage}}
	// Three live treatments call for 0.634, which is too near to be worth more waits.
	for _, c := range []struct {
		drop string
		want float64
	}{{"1", 0.667}, {"2", 0.586}} {
		tally.Run.Drops = append(tally.Run.Drops, experiment.Drop{Treatment: c.drop})
		if got := tally.Plan()[0]; math.Abs(got-c.want) > 0.005 {
			t.Errorf("after dropping %s, the plan is %.3f, want %v", c.drop, got, c.want)
		}
	}
}
