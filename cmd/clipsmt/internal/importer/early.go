package importer

import (
	"context"
	"fmt"
	"maps"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/store"
)

// checkEarlyRows doubts a file whose rows from before enrolment are mostly in one arm. What a
// unit did then cannot depend on its arm, so some of those are outcomes with too early a time.
func (j *job) checkEarlyRows(ctx context.Context, rows *sorted) error {
	tilts, early := map[experiment.Key]float64{}, [2]int64{}
	isOutcome, noOutcomes := func(r row) bool { return r.Metrics != 0 }, func() bool { return j.record.Outcomes == 0 }
	_, err := j.lookUp(ctx, rows, isOutcome, noOutcomes, func(r row, prospect store.Prospect) {
		// A unit's stage may have opened since the tally was read.
		if unit := prospect.Unit; j.judge(&r, prospect) == BeforeEnrolment && unit.Stage < len(j.tally.Stages) {
			p := j.tally.Stages[unit.Stage].Allocation
			tilts[r.Key] += [2]float64{experiment.Control: -1 / (1 - p), experiment.Treatment: 1 / p}[unit.Arm]
			early[unit.Arm]++
		}
	})
	if err != nil {
		return err
	}
	// Chance passes so many standard errors in one file of 100,000.
	const clearTilt = 4.5
	if judge.Uneven(maps.Values(tilts), clearTilt) {
		j.doubts = append(j.doubts, table.Doubt{
			Cause: fmt.Sprintf("the arms would lose rows unevenly, which biases the result: of those looked at, %s in control and %s in treatment are dated before their unit enrolled",
				display.Count(early[experiment.Control]), display.Count(early[experiment.Treatment])),
			Cure: "check --timezone, and give --time a column from a server's clock, not a device's", Grave: true,
		})
	}
	return nil
}
