// Package export writes a run's units as CSV.
package export

import (
	"context"
	"encoding/csv"
	"io"
	"strconv"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/store"
)

const timeLayout = "2006-01-02T15:04:05.000Z"

// CSV streams a row for each unit, with numbers at full precision. The columns
// segment and covariate come last, and only if the spec has them.
func CSV(ctx context.Context, w io.Writer, st *store.Store, run experiment.Run) error {
	spec := run.Spec
	row := []string{"unit", "stage", "arm", "propensity", "enrolled_at"}
	for _, m := range spec.Metrics {
		row = append(row, m.Name)
	}
	if spec.Segments != nil {
		row = append(row, "segment")
	}
	if spec.Covariate != nil {
		row = append(row, "covariate")
	}
	// The header stays in the buffer until the first units have been read.
	out := csv.NewWriter(w)
	if err := out.Write(row); err != nil {
		return err
	}
	segments := spec.SegmentNames()
	for r, err := range st.Records(ctx, run) {
		if err != nil {
			return err
		}
		row = append(row[:0], r.Key.String(), strconv.Itoa(r.Stage), r.Arm.String(), number(r.Allocation), r.EnrolledAt.Format(timeLayout))
		for _, y := range r.Outcomes {
			row = append(row, number(y))
		}
		if spec.Segments != nil {
			row = append(row, segments[r.Segment])
		}
		if spec.Covariate != nil {
			row = append(row, number(r.Covariate))
		}
		if err := out.Write(row); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

func number(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
