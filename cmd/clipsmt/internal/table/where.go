package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A Condition asks that a column have a value, in any letter case.
type Condition struct{ Column, Value string }

// whereOptions returns the options that pick the rows with any of the values.
func whereOptions(column string, values ...value) string {
	var options []string
	for _, v := range values {
		options = append(options, "--where "+display.Word(display.Plain(column+"="+v.text)))
	}
	return strings.Join(options, " ")
}

// A filter picks the rows that have one of some values in a column.
type filter struct {
	*census
	// wanted are folded. met has those that some row has.
	wanted []string
	met    map[string]bool
}

func (f filter) cell(cells []string) string { return fold(withoutFormula(cellAt(cells, f.at))) }

// newFilters makes one for each column. at has the conditions' positions.
func newFilters(h header, conditions []Condition, at []int) (filters []filter) {
	for i, c := range conditions {
		f := slices.IndexFunc(filters, func(f filter) bool { return f.at == at[i] })
		if f < 0 {
			values := newCensus(heading{at: at[i], name: trim(h.names[at[i]])}, true)
			f, filters = len(filters), append(filters, filter{census: values, met: map[string]bool{}})
		}
		filters[f].wanted = append(filters[f].wanted, fold(c.Value))
	}
	return filters
}

func (e *eventScan) picks(cells []string) bool {
	return !slices.ContainsFunc(e.filters, func(f filter) bool { return !slices.Contains(f.wanted, f.cell(cells)) })
}

// unmet names the values that no row has, and those that some rows nearly have. A misspelling would lose rows in silence.
func (e *eventScan) unmet() (notes []string) {
	for _, f := range e.filters {
		values := f.values()
		for _, want := range f.wanted {
			if !f.met[want] {
				notes = append(notes, fmt.Sprintf("no row has %s in column %s, which has %s", quote(want), quote(f.name), list(values)))
			}
			for _, v := range values {
				if keyOf(v.text) == keyOf(want) && !slices.Contains(f.wanted, fold(v.text)) {
					notes = append(notes, fmt.Sprintf("rows with %s in column %s were left out; to take them too, pass %s", list([]value{v}), quote(f.name), whereOptions(f.name, v)))
				}
			}
		}
	}
	return notes
}

// addToFilters takes every row, picked or not.
func (e *eventScan) addToFilters(cells []string) {
	for _, f := range e.filters {
		f.add(cells)
		if cell := f.cell(cells); slices.Contains(f.wanted, cell) {
			f.met[cell] = true
		}
	}
}
