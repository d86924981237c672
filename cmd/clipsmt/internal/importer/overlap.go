package importer

import (
	"context"
	"fmt"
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

// sampleUnits is enough to find an overlap of a few in a hundred.
const sampleUnits = 2000

// A match is a sampled unit's total for one metric: in Redis, and over its rows.
type match struct{ stored, rows float64 }

// checkOverlap refuses rows that add up to what their units already have, as do
// those of an orders table when the app tracks the same orders.
func (j *job) checkOverlap(ctx context.Context, rows *sorted) error {
	metric, ok := j.tellingMetric()
	if !ok || j.Force || j.record.Outcomes == 0 || j.tally.Run.State == experiment.Stopped {
		return nil
	}
	sample, err := j.sample(ctx, rows, metric)
	if err != nil {
		return err
	}
	m := j.tally.Run.Spec.Metrics[metric]
	if same := overlap(sample, j.shareWithOutcome(metric)); same > 0 {
		return fmt.Errorf("these rows seem to have counted already: of %s with new rows, %s have exactly their rows' total as %s; "+
			"if the app tracks %q itself, pass --history-only, and if these are other events, pass --force",
			display.Units(int64(len(sample))), display.Count(int64(same)), m.Name, j.Event)
	}
	return nil
}

// tellingMetric prefers a sum, since amounts are seldom alike by chance. An event
// that counts twice does a binary metric no harm.
func (j *job) tellingMetric() (metric int, ok bool) {
	best := -1
	for _, i := range j.metrics {
		m := j.tally.Run.Spec.Metrics[i]
		rank := 2 * slices.Index([]experiment.Kind{experiment.Count, experiment.Sum}, m.Kind)
		if !m.Picks() && m.After == 0 {
			rank++
		}
		if rank > best && j.shareWithOutcome(i) > 0 {
			metric, best = i, rank
		}
	}
	return metric, best >= 0
}

func (j *job) shareWithOutcome(metric int) float64 {
	var with, all int64
	for _, stage := range j.tally.Stages {
		with, all = with+stage.Metrics[metric].Informative(false), all+stage.Metrics[metric].Units()
	}
	return float64(with) / float64(max(all, 1))
}

// sample returns the first units that have a new row for the metric.
func (j *job) sample(ctx context.Context, rows *sorted, metric int) (sample []match, err error) {
	m := j.tally.Run.Spec.Metrics[metric]
	var unit *store.Record
	var total float64
	var isNew bool
	flush := func() {
		// A total at a bound could have come from anything.
		if isNew && m.Min < total && total < m.Max {
			sample = append(sample, match{unit.Outcomes[metric], total})
		}
		total, isNew = 0, false
	}
	for batch, err := range rows.batches(j.batchSize()) {
		if err != nil {
			return nil, err
		}
		batch = slices.DeleteFunc(batch, func(r row) bool { return r.Metrics>>metric&1 == 0 })
		prospects, err := j.store.Prospects(ctx, j.tally.Run, storeRows(batch))
		if err != nil || len(sample) >= sampleUnits {
			return sample, err
		}
		for i, r := range batch {
			p := prospects[i]
			if p.Unit == nil || j.inWindows(&r, p.Unit) != Outcome || r.Metrics>>metric&1 == 0 {
				continue
			}
			if unit == nil || unit.Key != r.Key {
				flush()
			}
			if unit, isNew = p.Unit, isNew || !p.Counted; m.Kind == experiment.Sum {
				total += r.Value
			} else {
				total++
			}
		}
	}
	flush()
	return sample, nil
}

// overlap returns the number of units whose two totals are the same, if that is
// beyond chance, and otherwise 0. withOutcome is the share of all units that have a total.
func overlap(sample []match, withOutcome float64) (same int) {
	const least = 10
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
	if same >= least && (k >= n/20 && k > 3*shuffled+least/2 || k >= 0.8*n && k > 2*shuffled*withOutcome*n/nonZero) {
		return same
	}
	return 0
}
