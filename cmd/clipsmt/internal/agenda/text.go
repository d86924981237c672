package agenda

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
)

// WriteText writes sorted items for a terminal: their counts, a line for each, and then what to do about those that need a person.
func WriteText(w io.Writer, items []Item) error {
	var counts []string
	for s := range Done + 1 {
		counts = append(counts, s.Counted(len(In(items, s))))
	}
	table := layout.Section{Table: [][]string{{"FLAG", "RUN", "STATUS", "UNITS", "PROGRESS", "EFFECT", "SERVES", "OWNER", "TAGS"}}}
	for _, i := range items {
		table.Table = append(table.Table, i.cells())
	}
	sections := []layout.Section{{Lines: []string{strings.Join(counts, ", ") + "."}}, table}
	if waiting := In(items, NeedsPerson); len(waiting) > 0 {
		steps := layout.Section{Title: "To do"}
		for _, i := range waiting {
			steps.Add(i.Flag, i.advice())
		}
		sections = append(sections, steps)
	}
	return layout.Text(w, sections)
}

func (i Item) cells() []string {
	var run, units, progress, effect string
	if i.Run > 0 {
		run = fmt.Sprint(i.Run)
	}
	if r := i.Report; r != nil {
		if units = display.Count(r.Units.Total()); r.Decision.Progress != nil && r.State != experiment.Stopped {
			progress = fmt.Sprintf("%.0f%%", math.Floor(100**r.Decision.Progress))
		}
	}
	if metric, e := i.Effect(); e.Interval != "" {
		effect = fmt.Sprintf("%s %s (%s)", metric, e.Estimate, e.Interval)
	}
	return []string{i.Flag, run, i.Status, units, progress, effect, i.Serves(), i.Owner, strings.Join(i.Tags, ",")}
}

func (i Item) advice() string {
	return strings.TrimSpace(i.Why() + " " + cmp.Or(i.Step, "Run") + " " + i.Command)
}
