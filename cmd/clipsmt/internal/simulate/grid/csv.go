package grid

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// WriteCSV writes a header, and then one record for each row. Each measure is
// followed by its Monte Carlo error, and a number that is undefined or infinite
// is an empty cell. The targets are left out.
func WriteCSV(w io.Writer, rows []Row) error {
	header, _ := Row{}.record()
	records := [][]string{header}
	for _, r := range rows {
		_, cells := r.record()
		records = append(records, cells)
	}
	return csv.NewWriter(w).WriteAll(records)
}

// record returns the columns' names, which follow the JSON form, and the row's cells.
func (r Row) record() (names, cells []string) {
	add := func(name, cell string) { names, cells = append(names, name), append(cells, cell) }
	measure := func(name string, value, se simulate.Number) {
		add(name, value.Cell())
		add(name+"_mc_error", se.Cell())
	}
	// A scenario has an allocation for each segment, and a cell holds one number.
	allocation := func(name string, pick func([]simulate.Number) simulate.Number) {
		var value, se simulate.Number
		if len(r.Allocations) > 0 {
			value = pick(r.Allocations)
			se = r.Error.Allocations[max(0, slices.Index(r.Allocations, value))]
		}
		measure(name, value, se)
	}
	e := r.Error
	add("group", r.Group)
	add("scenario", r.Scenario)
	add("design", string(r.Design))
	add("segments", strconv.Itoa(len(r.Allocations)))
	add("units", strconv.FormatInt(r.Units, 10))
	add("runs", strconv.Itoa(r.Runs))
	add("alpha", simulate.Number(r.Alpha).Cell())
	add("effect", r.Effect.Cell())
	add("best_ratio", r.BestRatio.Cell())
	measure("variance_ratio", r.VarianceRatio, e.VarianceRatio)
	measure("scaled_variance", r.ScaledVariance, e.ScaledVariance)
	measure("empirical_variance", r.EmpiricalVariance, e.EmpiricalVariance)
	measure("reported_variance", r.ReportedVariance, e.ReportedVariance)
	measure("bias", r.Bias, e.Bias)
	allocation("lowest_allocation", slices.Min)
	allocation("highest_allocation", slices.Max)
	measure("had_interval", r.HadInterval, e.HadInterval)
	measure("ever_miss", r.EverMiss, e.EverMiss)
	measure("lift_ever_miss", r.LiftEverMiss, e.LiftEverMiss)
	measure("segment_ever_miss", r.SegmentEverMiss, e.SegmentEverMiss)
	measure("ever_disagreed", r.EverDisagreed, e.EverDisagreed)
	measure("ever_higher", r.EverHigher, e.EverHigher)
	measure("ever_lower", r.EverLower, e.EverLower)
	measure("stopped", r.Stopped, e.Stopped)
	measure("harmed", r.Harmed, e.Harmed)
	add("command", r.Command)
	return names, cells
}
