package importer

import (
	"context"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/store"
)

// A sample ends at so many units, which find an overlap of a few in a hundred, or at so many rows.
const sampleUnits, sampleRows = 2000, 50_000

// A match is a sampled unit's total for one gauge: in Redis, and over its rows.
type match struct {
	stored, rows float64
	// refunded says that one of its rows has a negative value.
	refunded bool
}

// rounded allows for sums that were added up in another order, which differ in their last digits.
func rounded(v float64) float64 { return math.Round(v * 1e6) }

func (m match) isSame() bool { return m.stored != 0 && rounded(m.stored) == rounded(m.rows) }

// A sample has the first units that have a new row for a gauge.
type sample struct {
	units []match
	// fresh counts their new rows, and known counts every row that was recognised.
	fresh, known int
}

// sample looks at the rows that are wanted. For a count it leaves out the
// units with a negative value, since it is only buyers who get a refund.
func (j *job) sample(ctx context.Context, rows *sorted[row], g gauge, wanted func(row) bool) (s sample, err error) {
	var unit experiment.Key
	var m match
	var fresh int
	lo, hi := g.Bounds()
	flush := func() {
		// A total at a bound could have come from anything.
		if fresh > 0 && (!m.refunded || g.Kind == experiment.Sum) && m.rows != 0 && lo < m.rows && m.rows < hi {
			s.units, s.fresh = append(s.units, m), s.fresh+fresh
		}
		m, fresh = match{}, 0
	}
	enough := func() bool { return len(s.units) >= sampleUnits }
	whole, err := j.lookUp(ctx, rows, wanted, enough, func(r row, p store.Prospect) {
		ruling := j.judge(&r, p)
		if ruling != History && ruling != Outcome && ruling != Counted || !g.has(r) {
			return
		}
		if r.Key != unit {
			flush()
		}
		value := j.valueOf(&r, g.source)
		unit, m.stored, m.refunded = r.Key, g.stored(p), m.refunded || value < 0
		if ruling == Counted {
			s.known++
		} else {
			fresh++
		}
		if g.Kind == experiment.Sum {
			m.rows += value
		} else {
			m.rows++
		}
	})
	// In a sample that was cut short, the last unit may have more rows.
	if whole {
		flush()
	}
	return s, err
}

// lookUp visits the first wanted rows, each with what Redis knows of it. The rows are in the order
// of hashed keys, so the first are a random sample of units. It stops between batches, once it has
// enough or has visited sampleRows. whole says that it reached the end instead.
func (j *job) lookUp(ctx context.Context, rows *sorted[row], wanted func(row) bool, enough func() bool, visit func(row, store.Prospect)) (whole bool, _ error) {
	var visited int
	for batch, err := range rows.batches(j.batchSize()) {
		if err != nil || enough() || visited >= sampleRows {
			return false, err
		}
		batch = slices.DeleteFunc(batch, func(r row) bool { return !wanted(r) })
		prospects, err := j.store.Prospects(ctx, j.tally.Run, j.storeRows(batch))
		if err != nil {
			return false, err
		}
		for i, r := range batch {
			visit(r, prospects[i])
		}
		visited += len(batch)
	}
	return true, nil
}

// atLeast returns the number of units that pass a test if they are that share of the sample, and otherwise 0.
func (s sample) atLeast(share float64, passes func(match) bool) (n int) {
	for _, m := range s.units {
		if passes(m) {
			n++
		}
	}
	if float64(n) < share*float64(len(s.units)) {
		return 0
	}
	return n
}

// nearlyAllSame returns the number of units whose two totals are the same, if that
// is nearly all of them. Counts agree by chance more often than sums, so they need more rows.
func (s sample) nearlyAllSame(g gauge) int {
	if s.fresh < 3 || s.fresh < leastSame && g.Kind != experiment.Sum {
		return 0
	}
	return s.atLeast(0.8, match.isSame)
}

// nearlyAllIncluded returns the number of units whose totals could include their rows, if
// that is nearly all of them. Where many rows are recognised, the others are late arrivals.
func (s sample) nearlyAllIncluded(g gauge) int {
	least := 1.0
	if g.Kind == experiment.Sum {
		least = 0.5 // the earlier amounts may have been without tax or shipping
	}
	if len(s.units) < leastSame || 10*s.known > s.fresh {
		return 0
	}
	return s.atLeast(0.95, func(m match) bool { return m.stored/m.rows >= least })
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
		if s.isSame() {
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
