// Package layout is the last step of a report, of clipsmt explore and of clipsmt list. It writes sections as text or as Markdown.
package layout

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A Section is a part of a report. Every string in it is plain text, which the layout escapes.
type Section struct {
	Title string
	Lines []string
	Facts []Fact
	// Table's first row is its header. A column with nothing below that is left out.
	Table [][]string
	// After has lines that explain the table.
	After []string
}

// A Fact is a value with its label.
type Fact struct{ Label, Value string }

// Add adds a fact, unless its value is empty.
func (s *Section) Add(label, value string) {
	if value != "" {
		s.Facts = append(s.Facts, Fact{label, value})
	}
}

// table returns the table without its empty columns.
func (s Section) table() [][]string {
	table := make([][]string, len(s.Table))
	for column := 0; len(table) > 0 && column < len(s.Table[0]); column++ {
		if slices.ContainsFunc(s.Table[1:], func(cells []string) bool { return cells[column] != "" }) {
			for i, cells := range s.Table {
				table[i] = append(table[i], cells[column])
			}
		}
	}
	return slices.DeleteFunc(table, func(cells []string) bool { return cells == nil })
}

// Text writes sections for a terminal, with their facts and tables in columns.
func Text(w io.Writer, sections []Section) error {
	var buf bytes.Buffer
	columns := tabwriter.NewWriter(&buf, 0, 0, 2, ' ', 0)
	row := func(indent string, cells ...string) {
		fmt.Fprintln(columns, indent+join(cells, display.Plain, "\t"))
	}
	for i, s := range sections {
		if i > 0 {
			row("")
		}
		var indent string
		if s.Title != "" {
			row("", s.Title)
			indent = "  "
		}
		for _, line := range s.Lines {
			row(indent, line)
		}
		for _, f := range s.Facts {
			row(indent, f.Label, f.Value)
		}
		for _, cells := range s.table() {
			row(indent, cells...)
		}
		for _, line := range s.After {
			row(indent, line)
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
