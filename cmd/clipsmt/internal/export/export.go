// Package export writes a run's units as CSV.
package export

import (
	"context"
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

const timeLayout = "2006-01-02T15:04:05.000Z"

// CSV streams a row for each unit, with numbers at full precision. A ratio has no
// column, since its parts do. A percentile's has the unit's values, with spaces between them.
// The segment and the covariates come last, if the spec has them. With several treatments they
// are followed by the chance of the unit's own arm, and that of each treatment in its stage.
// Each breakdown follows. A metric that joined the run after a unit had enrolled has an empty cell.
// A name that a spreadsheet would run as a formula gets an apostrophe.
func CSV(ctx context.Context, w io.Writer, st *store.Store, run experiment.Run) error {
	spec := run.Spec
	row := []string{"unit", "stage", "arm", "propensity", "enrolled_at"}
	var metrics []int
	for i, m := range spec.Metrics {
		if m.Kind != experiment.Ratio {
			row, metrics = append(row, display.Cell(m.Name)), append(metrics, i)
		}
	}
	if spec.Segments != nil {
		row = append(row, "segment")
	}
	for _, c := range spec.Columns() {
		row = append(row, display.Cell(c.Name))
	}
	variants := spec.Variants()
	var several []experiment.Variant
	if spec.TreatmentCount() > 1 {
		several, row = variants[experiment.Treatment:], append(row, "chance")
	}
	for _, v := range several {
		row = append(row, display.Cell("chance_"+v.Name))
	}
	for _, b := range spec.Breakdowns {
		row = append(row, display.Cell(b.Column()))
	}
	// The header stays in the buffer until the first units have been read.
	out := csv.NewWriter(w)
	if err := out.Write(row); err != nil {
		return err
	}
	segments := spec.SegmentNames()
	for i, name := range segments {
		segments[i] = display.Cell(name)
	}
	arms := make([]string, len(variants))
	for i, v := range variants {
		arms[i] = display.Cell(v.Name)
	}
	for r, err := range st.Records(ctx, run) {
		if err != nil {
			return err
		}
		row = append(row[:0], r.Key.String(), strconv.Itoa(r.Stage), arms[r.Arm], number(r.Allocation), r.EnrolledAt.Format(timeLayout))
		for _, m := range metrics {
			if row = append(row, ""); r.Stage >= run.JoiningOf(m).Stage {
				row[len(row)-1] = cell(r, m, spec.Metrics[m].Kind)
			}
		}
		if spec.Segments != nil {
			row = append(row, segments[r.Segment])
		}
		for _, x := range r.Covariates {
			row = append(row, number(x))
		}
		if several != nil {
			row = append(row, number(r.Chance))
		}
		for i := range several {
			row = append(row, number(experiment.Chance(experiment.Treatment+experiment.Arm(i), r.Allocation, len(several), r.Closed)))
		}
		for i, b := range spec.Breakdowns {
			row = append(row, b.Name(r.Group(i)))
		}
		if err := out.Write(row); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

func cell(r store.Record, metric int, kind experiment.Kind) string {
	if kind != experiment.Percentile {
		return number(r.Outcomes[metric])
	}
	var values []string
	for _, v := range r.Values(metric) {
		values = append(values, number(v))
	}
	return strings.Join(values, " ")
}

func number(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
