package importer

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// An import cannot be undone. These checks look for rows that have already counted under another id.

func (j *job) checkReading(name string) error {
	earlier, ok := j.earlier()
	if !ok || j.Force || earlier.Reading == j.record.Reading || earlier.History+earlier.Outcomes == 0 {
		return nil
	}
	return fmt.Errorf("%s was imported at %s with other columns, or another --timezone, --date-order or --decimal, so its rows could count twice; "+
		"give the same options as then, or pass --force if none of the rows that counted then would count now", name, display.Time(earlier.At))
}

// A sample ends at so many units, which find an overlap of a few in a hundred, or at so many rows.
const sampleUnits, sampleRows = 2000, 50_000

// A gauge is a count or a sum, whose totals can show rows that have counted. An event
// that counts twice does a binary metric no harm.
type gauge struct {
	experiment.Metric
	// has reports whether a row adds to it, and stored returns a unit's total.
	has    func(row) bool
	stored func(store.Prospect) float64
	// withOutcome is the share of all units that have a total, or 0 if that is not known.
	withOutcome float64
	tracked     bool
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

// gauges returns those that the app, or a file of the same dates, may have fed with these rows.
func (j *job) gauges() (all []gauge) {
	spec, tracked := j.tally.Run.Spec, j.appTracks()
	overlaps := slices.ContainsFunc(j.tally.Imports, func(i experiment.Import) bool {
		return i.Event == j.Event && !i.First.After(j.record.Last) && !i.Last.Before(j.record.First)
	})
	for _, i := range j.metrics {
		if m := spec.Metrics[i]; (tracked || overlaps) && j.record.Outcomes > 0 {
			all = append(all, gauge{m, func(r row) bool { return r.Metrics>>i&1 == 1 },
				func(p store.Prospect) float64 { return p.Unit.Outcomes[i] }, j.shareWithOutcome(i), tracked})
		}
	}
	for _, i := range slices.Sorted(maps.Keys(j.columns)) {
		if m := spec.Metrics[j.columns[i].Metric]; overlaps && j.record.History > 0 {
			m.Name = j.columns[i].Name
			all = append(all, gauge{Metric: m, has: func(r row) bool { return r.Columns>>i&1 == 1 }, stored: func(p store.Prospect) float64 {
				if p.Columns == nil {
					return 0
				}
				return p.Columns[i]
			}})
		}
	}
	return slices.DeleteFunc(all, func(g gauge) bool { return g.Kind == experiment.Binary })
}

// checkOverlap refuses rows that their units seem to have already, as do those of an
// orders table when the app tracks the same orders.
func (j *job) checkOverlap(ctx context.Context, rows *sorted) error {
	if j.Force {
		return nil
	}
	for _, g := range j.gauges() {
		sample, err := j.sample(ctx, rows, g)
		if err != nil {
			return err
		}
		n, what := overlap(sample, g.withOutcome), "exactly their rows' total as "+g.Name
		if n == 0 && g.tracked {
			n, what = sameUnits(sample, g.withOutcome), "some "+g.Name+", which far fewer of the others have"
		}
		if n == 0 {
			continue
		}
		cure := "give the options with which the earlier file of these dates was imported"
		if g.tracked {
			cure = fmt.Sprintf("if the app tracks these %q itself, pass --history-only", j.Event)
		}
		return fmt.Errorf("these rows seem to have counted already: of %s with new rows, %s have %s; %s, and if these are other events, pass --force",
			display.Units(int64(len(sample))), display.Count(int64(n)), what, cure)
	}
	return nil
}

func (j *job) shareWithOutcome(metric int) float64 {
	var with, all int64
	for _, stage := range j.tally.Stages {
		with, all = with+stage.Metrics[metric].Informative(false), all+stage.Metrics[metric].Units()
	}
	return float64(with) / float64(max(all, 1))
}

// A match is a sampled unit's total for one gauge: in Redis, and over its rows.
type match struct{ stored, rows float64 }

// sample returns the first units that have a new row for the gauge. It leaves out
// those with a negative value, since it is only buyers who get a refund.
func (j *job) sample(ctx context.Context, rows *sorted, g gauge) (sample []match, err error) {
	var unit experiment.Key
	var m match
	var isNew, refunded bool
	flush := func() {
		// A total at a bound could have come from anything.
		if isNew && !refunded && m.rows > 0 && m.rows < g.Max {
			sample = append(sample, m)
		}
		m, isNew, refunded = match{}, false, false
	}
	var looked int
	for batch, err := range rows.batches(j.batchSize()) {
		if err != nil || len(sample) >= sampleUnits || looked >= sampleRows {
			return sample, err
		}
		batch = slices.DeleteFunc(batch, func(r row) bool { return !g.has(r) })
		prospects, err := j.store.Prospects(ctx, j.tally.Run, storeRows(batch))
		if looked += len(batch); err != nil {
			return nil, err
		}
		for i, r := range batch {
			fate := j.judge(&r, prospects[i])
			if fate != History && fate != Outcome && fate != Counted || !g.has(r) {
				continue
			}
			if r.Key != unit {
				flush()
			}
			unit, m.stored, isNew, refunded = r.Key, g.stored(prospects[i]), isNew || fate != Counted, refunded || r.Value < 0
			if g.Kind == experiment.Sum {
				m.rows += r.Value
			} else {
				m.rows++
			}
		}
	}
	flush()
	return sample, nil
}

// leastSame is the number of units from which a likeness counts.
const leastSame = 10

// sameUnits returns the number of units that have a total, if that is nearly all
// of them, and far more than usual. It finds the same orders at other amounts, as with tax.
func sameUnits(sample []match, withOutcome float64) (n int) {
	for _, s := range sample {
		if s.stored != 0 {
			n++
		}
	}
	if share := float64(n) / float64(len(sample)); n >= leastSame && share >= 0.9 && float64(n)*math.Log(withOutcome/share) < -leastSame {
		return n
	}
	return 0
}

// overlap returns the number of units whose two totals are the same, if that is
// beyond chance, and otherwise 0. withOutcome is the share of all units that have a total.
func overlap(sample []match, withOutcome float64) (same int) {
	// Sums that were added up in another order differ in their last digits.
	rounded := func(v float64) float64 { return math.Round(v * 1e6) }
	stored, nonZero := map[float64]float64{}, 0.0
	for _, s := range sample {
		if s.stored != 0 {
			stored[rounded(s.stored)]++
			nonZero++
		}
	}
	// shuffled is how many would be the same if the sample's totals were dealt at random.
	var shuffled float64
	for _, s := range sample {
		if s.stored != 0 && rounded(s.stored) == rounded(s.rows) {
			same++
		}
		shuffled += stored[rounded(s.rows)] / float64(len(sample))
	}
	n, k := float64(len(sample)), float64(same)
	// Where totals are alike, as with one price, it takes nearly all to be the same, and few of the other units to have one.
	if same >= leastSame && (k >= n/20 && k > 3*shuffled+leastSame/2 || k >= 0.8*n && k > 2*shuffled*withOutcome*n/nonZero) {
		return same
	}
	return 0
}
