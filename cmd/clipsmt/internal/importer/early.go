package importer

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// checkEarlyRows doubts a file whose rows from before enrolment are mostly in one arm. What a
// unit did then cannot depend on its arm, so some of those are outcomes with too early a time.
func (j *job) checkEarlyRows(ctx context.Context, rows *sorted) error {
	// The sorted rows are in the order of hashed keys, so the first are a random sample of units.
	tilts, early, looked := map[experiment.Key]float64{}, [2]int64{}, 0
	for batch, err := range rows.batches(j.batchSize()) {
		if err != nil {
			return err
		}
		if j.record.Outcomes == 0 || looked >= sampleRows {
			break
		}
		batch = slices.DeleteFunc(batch, func(r row) bool { return r.Metrics == 0 })
		prospects, err := j.store.Prospects(ctx, j.tally.Run, storeRows(batch))
		if looked += len(batch); err != nil {
			return err
		}
		for i, r := range batch {
			// A unit's stage may have opened since the tally was read.
			if unit := prospects[i].Unit; j.judge(&r, prospects[i]) == BeforeEnrolment && unit.Stage < len(j.tally.Stages) {
				p := j.tally.Stages[unit.Stage].Allocation
				tilts[r.Key] += [2]float64{experiment.Control: -1 / (1 - p), experiment.Treatment: 1 / p}[unit.Arm]
				early[unit.Arm]++
			}
		}
	}
	var sum, squares float64
	for _, tilt := range tilts {
		sum, squares = sum+tilt, squares+tilt*tilt
	}
	// Chance passes so many standard errors in one file of 100,000.
	const clearTilt = 4.5
	if math.Abs(sum) > clearTilt*math.Sqrt(squares) {
		j.doubts = append(j.doubts, table.Doubt{
			Cause: fmt.Sprintf("the arms would lose rows unevenly, which biases the result: of those looked at, %s in control and %s in treatment are dated before their unit enrolled",
				display.Count(early[experiment.Control]), display.Count(early[experiment.Treatment])),
			Cure: "check --timezone, and give --time a column from a server's clock, not a device's", Grave: true,
		})
	}
	return nil
}
