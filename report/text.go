package report

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/internal/display"
)

// WriteText writes the report for a person at a terminal. Control characters
// in names are spelt out. The layout may change; programs should read JSON.
func (r Report) WriteText(w io.Writer) error {
	var buf bytes.Buffer
	columns := tabwriter.NewWriter(&buf, 0, 0, 2, ' ', 0)
	row := func(indent string, cells ...string) {
		fmt.Fprintln(columns, indent+join(cells, display.Plain, "\t"))
	}
	for i, s := range r.outline() {
		if i > 0 {
			row("")
		}
		var indent string
		if s.title != "" {
			row("", s.title)
			indent = "  "
		}
		for _, line := range s.lines {
			row(indent, line)
		}
		for _, f := range s.facts {
			row(indent, f.label, f.value)
		}
		for _, cells := range s.table {
			row(indent, cells...)
		}
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	// An empty last cell leaves padding behind.
	for line := range strings.Lines(buf.String()) {
		if _, err := fmt.Fprintln(w, strings.TrimRight(line, " \n")); err != nil {
			return err
		}
	}
	return nil
}

func join(cells []string, escape func(string) string, separator string) string {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = escape(cell)
	}
	return strings.Join(escaped, separator)
}
