package warn

import (
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// imports warns of faults in what clipsmt import has read.
func (c *checkup) imports() {
	c.unfinishedImport()
	c.history()
}

// unfinishedImport warns of an import that has not ended, unless a later one has covered its rows.
func (c *checkup) unfinishedImport() {
	for i, file := range c.Imports {
		covers := func(later experiment.Import) bool {
			return later.Finished && later.Event == file.Event && !later.First.After(file.First) && !later.Last.Before(file.Last)
		}
		if !file.Finished && file.Outcomes > 0 && !slices.ContainsFunc(c.Imports[i+1:], covers) {
			c.warn("import_unfinished",
				fmt.Sprintf("An import of %q that began at %s has not ended, so only some units have its outcomes.", file.Event, display.Time(file.At)),
				"If it was interrupted, run the same command again. No row counts twice.")
			return
		}
	}
}

// history warns of a history that is missing, or that depends on the arms.
func (c *checkup) history() {
	columns := c.spec.Columns()
	for i, column := range columns {
		if column.Lookback == 0 {
			continue
		}
		var balance neyman.Balance
		var squares float64
		for _, stage := range c.Stages {
			sums := stage.Column(i)
			balance.Add(sums)
			squares += sums.Control.XX + sums.Treatment.XX
		}
		m, units := c.spec.Metrics[column.Metric], c.units
		name := experiment.Predictor{History: m.Name, Lookback: column.Lookback}
		imported := slices.ContainsFunc(c.Imports, func(i experiment.Import) bool { return i.Event == m.Event && i.History > 0 })
		test := neyman.Anytime{Alpha: ImbalanceAlpha / float64(len(columns)), PlannedUnits: c.spec.PlannedUnits}
		switch {
		case units < enoughReadings:
		case squares == 0 && !imported:
			c.note("no_history", fmt.Sprintf("No file has given the units their %s. The estimate is valid, but less precise.", name),
				"Run "+display.Command("import", c.spec.Flag, "FILE")+" with a file of the event "+m.Event+". It is valid at any time.")
		case squares == 0:
			c.note("no_history", fmt.Sprintf("None of %s has any %s, though a file was imported. The estimate is valid, but less precise.", display.Units(units), name),
				fmt.Sprintf("Check that the file's --unit column has the same ids as the app's %q, and that it goes back far enough.", c.spec.Unit))
		case test.PValue(balance.Z(), units) < test.Alpha:
			c.warn("history_imbalance", fmt.Sprintf("The arms differ beyond chance in their %s, so adjusting for it biases every estimate.", name),
				"The file must have every customer's rows, not only those of customers who have been active since. Import such a file.")
		}
	}
}
