package importer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// An import cannot be undone. These checks look for rows that have already counted under another id.

func (j *job) checkReading() {
	if earlier, ok := j.earlier(); ok && earlier.Reading != j.record.Reading && earlier.History+earlier.Outcomes > 0 {
		j.doubts = append(j.doubts, table.Doubt{
			Cause: fmt.Sprintf("it was imported at %s with other columns, or another --timezone, --date-order or --decimal, so its rows could count twice", display.Time(earlier.At)),
			Cure:  "give the same options as then", Grave: true,
		})
	}
}

// furthestZone is the most by which a local time is from UTC.
const furthestZone = 14 * time.Hour

// findCovering keeps the earlier imports that may have had these rows under other ids.
func (j *job) findCovering() {
	for _, i := range j.tally.Imports {
		// The same file, read in the same way, gives each row the id that it had.
		again := i.File == j.record.File && i.Reading == j.record.Reading
		if i.Event == j.Event && i.History+i.Outcomes > 0 && !again &&
			j.record.First.Before(i.Last.Add(24*time.Hour)) && i.First.Before(j.record.Last.Add(24*time.Hour)) {
			j.covering = append(j.covering, i)
		}
	}
}

// isCovered reports whether a row lies within the dates of an earlier import.
func (j *job) isCovered(r row) bool {
	const day = 24 * time.Hour
	return slices.ContainsFunc(j.covering, func(i experiment.Import) bool {
		end := i.Last.Truncate(time.Second).Add(time.Second)
		// If that file had only dates, it covered all of its last day.
		if i.Last.Equal(i.Last.Truncate(15*time.Minute)) && i.Last.Sub(i.First)%day == 0 && r.span < time.Hour.Milliseconds() {
			end = i.Last.Add(day)
		}
		return r.at+r.span > i.First.UnixMilli() && r.at < end.UnixMilli()
	})
}

// sharesIDs reports whether an earlier import knew its rows by the same column of ids, which no change in their times can upset.
func (j *job) sharesIDs(i experiment.Import) bool {
	return j.Query.ID != "" && i.Reading == j.record.Reading
}

// mayBeShifted reports whether the whole file could be an earlier one with its times in another zone.
func (j *job) mayBeShifted() bool {
	return slices.ContainsFunc(j.covering, func(i experiment.Import) bool {
		return !j.sharesIDs(i) && !j.record.First.Before(i.First.Add(-furthestZone)) && !j.record.Last.After(i.Last.Add(furthestZone))
	})
}

// A gauge is a count, a sum or a percentile's number of events, whose totals can show rows that have counted.
// An event that counts twice does not change a binary metric.
type gauge struct {
	experiment.Metric
	// source is the index of that metric in the spec.
	source int
	// has reports whether a row adds to it, and stored returns a unit's total.
	has    func(row) bool
	stored func(store.Prospect) float64
	// withOutcome is the share of all units that have a total, or 0 if that is not known.
	withOutcome float64
	// isOutcome is false for a history, which the app cannot have fed.
	isOutcome bool
}

// appTracks reports whether any of the event has reached the run other than from a file.
func (j *job) appTracks() bool {
	var imported int64
	for _, i := range j.tally.Imports {
		if i.Event == j.Event {
			imported += i.Outcomes
		}
	}
	return j.tally.Traffic[experiment.Sighting{Topic: experiment.SeenEvent, Name: j.Event}] > 0 ||
		imported == 0 && slices.ContainsFunc(j.metrics, func(i int) bool { return j.shareWithOutcome(i) > 0 })
}

// gauges returns those that these rows add to.
func (j *job) gauges() (all []gauge) {
	spec := j.tally.Run.Spec
	for _, i := range j.metrics {
		if j.record.Outcomes > 0 {
			all = append(all, gauge{spec.Metrics[i], i, func(r row) bool { return r.Metrics>>i&1 == 1 },
				func(p store.Prospect) float64 { return p.Unit.Outcomes[i] }, j.shareWithOutcome(i), true})
		}
	}
	for _, i := range slices.Sorted(maps.Keys(j.columns)) {
		if m := spec.Metrics[j.columns[i].Metric]; j.record.History > 0 {
			m.Name = j.columns[i].Name
			all = append(all, gauge{Metric: m, source: j.columns[i].Metric, has: func(r row) bool { return r.Columns>>i&1 == 1 }, stored: func(p store.Prospect) float64 {
				if p.Columns == nil {
					return 0
				}
				return p.Columns[i]
			}})
		}
	}
	return slices.DeleteFunc(all, func(g gauge) bool { return g.Kind == experiment.Binary })
}

// checkOverlap doubts rows that their units seem to have already, from the app or from an earlier file.
func (j *job) checkOverlap(ctx context.Context, rows *sorted[row]) error {
	j.checkReading()
	j.findCovering()
	for _, check := range []func(context.Context, *sorted[row], gauge) (table.Doubt, error){j.checkTracked, j.checkCovered, j.checkShifted} {
		for _, g := range j.gauges() {
			doubt, err := check(ctx, rows, g)
			if err != nil {
				return err
			}
			if doubt.Grave {
				j.doubts = append(j.doubts, doubt)
				return nil
			}
		}
	}
	return nil
}

// countedAlready is grave unless n, the number of the sample's units that have what is said, is 0.
func countedAlready(s sample, n int, what, cure string) table.Doubt {
	return table.Doubt{
		Cause: fmt.Sprintf("these rows seem to have counted already: of %s with new rows, %s have %s", display.Units(int64(len(s.units))), display.Count(int64(n)), what),
		Cure:  cure, Grave: n > 0,
	}
}

// checkTracked finds the rows of an orders table whose orders the app tracks.
func (j *job) checkTracked(ctx context.Context, rows *sorted[row], g gauge) (table.Doubt, error) {
	if !g.isOutcome || !j.appTracks() {
		return table.Doubt{}, nil
	}
	s, err := j.sample(ctx, rows, g, g.has)
	s.units = slices.DeleteFunc(s.units, func(m match) bool { return m.refunded })
	n, what := overlap(s.units, g.withOutcome), "exactly their rows' total as "+g.Name
	if n == 0 {
		n, what = sameUnits(s.units, g.withOutcome), "some "+g.Name+", which far fewer of the others have"
	}
	return countedAlready(s, n, what, fmt.Sprintf("if the app tracks these %q itself, pass --history-only", j.Event)), err
}

const earlierCure = "give the options with which the earlier file of these dates was imported, and export its ids, times and values in the same form, or leave out its dates"

// checkCovered finds an earlier file's rows among others. It leaves out the rows of other dates, which are new.
func (j *job) checkCovered(ctx context.Context, rows *sorted[row], g gauge) (table.Doubt, error) {
	if len(j.covering) == 0 {
		return table.Doubt{}, nil
	}
	s, err := j.sample(ctx, rows, g, func(r row) bool { return g.has(r) && j.isCovered(r) })
	n, what := max(overlap(s.units, g.withOutcome), s.nearlyAllSame(g)), "exactly their rows' total as "+g.Name
	// The two files may overlap only in part, and then a unit's total has rows that this file lacks.
	if n == 0 && slices.ContainsFunc(j.covering, func(i experiment.Import) bool { return !j.sharesIDs(i) }) {
		n, what = s.nearlyAllIncluded(g), "enough "+g.Name+" to include them"
	}
	return countedAlready(s, n, what, earlierCure), err
}

// checkShifted finds an earlier file's rows at times that are outside its dates. Only
// equal totals show that, since the next hour's file may well have the same units.
func (j *job) checkShifted(ctx context.Context, rows *sorted[row], g gauge) (table.Doubt, error) {
	if !j.mayBeShifted() {
		return table.Doubt{}, nil
	}
	s, err := j.sample(ctx, rows, g, g.has)
	return countedAlready(s, s.nearlyAllSame(g), "exactly their rows' total as "+g.Name, earlierCure), err
}

func (j *job) shareWithOutcome(metric int) float64 {
	var with, all int64
	for _, stage := range experiment.Covered(j.tally.Stages, metric) {
		with, all = with+stage.Metrics[metric].Informative(false), all+stage.Metrics[metric].Units()
	}
	return float64(with) / float64(max(all, 1))
}
