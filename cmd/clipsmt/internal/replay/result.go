package replay

import (
	"bytes"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
	"github.com/clipsmt/clipsmt/report"
)

// A Result is what replay prints. In JSON, the report's fields stand beside table.
type Result struct {
	// Report is nil if the file was only described.
	*report.Report
	Table table.Summary `json:"table"`
}

// WriteText writes the report, and then the file's own result, for a person.
func (r Result) WriteText(w io.Writer) error {
	var buf bytes.Buffer
	if r.Report != nil {
		if err := layout.Text(&buf, r.Outline(true)); err != nil {
			return err
		}
		fmt.Fprintln(&buf)
	}
	t := r.Table
	count := func(n int) string { return display.Count(int64(n)) }
	columns := tabwriter.NewWriter(&buf, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "The file itself")
	fmt.Fprintf(columns, "  control\tmean %.6g, n = %s\n", t.Control.Mean, count(t.Control.N))
	for _, c := range t.Comparisons {
		fmt.Fprintf(columns, "  %s\tmean %.6g, n = %s, difference %+.6g\n", c.Treatment, c.Mean, count(c.N), c.ATE)
	}
	if t.Comparisons == nil {
		fmt.Fprintf(columns, "  treatment\tmean %.6g, n = %s\n", t.Treatment.Mean, count(t.Treatment.N))
		fmt.Fprintf(columns, "  difference\t%+.6g\n", t.ATE)
	}
	fmt.Fprintf(columns, "  skipped\t%s (empty arm or outcome)\n", count(t.Skipped))
	if t.OtherArms > 0 {
		fmt.Fprintf(columns, "  other arms\t%s (left out)\n", count(t.OtherArms))
	}
	if t.Capped > 0 {
		fmt.Fprintf(columns, "  capped\t%s (the means are of capped outcomes)\n", count(t.Capped))
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	_, err := buf.WriteTo(w)
	return err
}
