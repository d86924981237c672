package importer

import (
	"context"
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/store"
)

// earlyRows counts one unit's rows from before its enrolment.
type earlyRows struct {
	arm   experiment.Arm
	stage *experiment.Stage
	rows  int64
}

// earlyUnits has a sample of the units with such rows.
type earlyUnits map[experiment.Key]earlyRows

// add counts one row. It passes over a unit whose stage has opened since the tally was read.
func (e earlyUnits) add(unit *store.Record, stages []experiment.Stage) {
	if known := e[unit.Key].rows; unit.Stage < len(stages) && (known > 0 || len(e) < sampleRows) {
		e[unit.Key] = earlyRows{unit.Arm, &stages[unit.Stage], known + 1}
	}
}

// checkEarlyRows doubts a file whose rows from before enrolment are mostly in one arm. What a
// unit did then cannot depend on its arm, so some of those are outcomes with too early a time.
func (j *job) checkEarlyRows(ctx context.Context, rows *sorted[row]) error {
	early := earlyUnits{}
	isOutcome, noOutcomes := func(r row) bool { return r.Metrics != 0 }, func() bool { return j.record.Outcomes == 0 }
	_, err := j.lookUp(ctx, rows, isOutcome, noOutcomes, func(r row, prospect store.Prospect) {
		if j.judge(&r, prospect) == BeforeEnrolment {
			early.add(prospect.Unit, j.tally.Stages)
		}
	})
	j.doubtEarlyRows(early)
	return err
}

func (j *job) doubtEarlyRows(early earlyUnits) {
	variants := j.tally.Run.Spec.Variants()
	for arm := experiment.Treatment; int(arm) < len(variants); arm++ {
		if control, treated, uneven := compareEarlyRows(early, arm, len(variants)-1); uneven {
			j.doubts = append(j.doubts, table.Doubt{
				Cause: fmt.Sprintf("the arms would lose rows unevenly, which biases the result: of those looked at, %s in control and %s in %s are dated before their unit enrolled",
					display.Count(control), display.Count(treated), variants[arm].Name),
				Cure: "check --timezone, and give --time a column from a server's clock, not a device's", Grave: true,
			})
			return
		}
	}
}

// compareEarlyRows compares a treatment's early rows with control's, over the stages in which it took units.
func compareEarlyRows(early earlyUnits, treatment experiment.Arm, treatments int) (control, treated int64, uneven bool) {
	var tilts []float64
	for _, unit := range early {
		weighted := float64(unit.rows) / experiment.Chance(unit.arm, unit.stage.Allocation, treatments, unit.stage.Closed)
		switch {
		case unit.stage.Closed.Has(treatment):
		case unit.arm == treatment:
			tilts, treated = append(tilts, weighted), treated+unit.rows
		case unit.arm == experiment.Control:
			tilts, control = append(tilts, -weighted), control+unit.rows
		}
	}
	// Chance passes so many standard errors in one comparison of 100,000.
	const clearTilt = 4.5
	return control, treated, judge.Uneven(slices.Values(tilts), clearTilt)
}
