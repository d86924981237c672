//go:build unix

package faults

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// A ledger is what the hosts did, kept without the product's help.
type ledger struct {
	mu    sync.Mutex
	units []*unit
	measures
	// abroad counts events that were tracked by another host than enrolled their unit.
	abroad int
}

type measures struct {
	evaluations, waited   int
	longest               time.Duration
	units, events         int
	lostUnits, lostEvents int
	crossed               int64
}

type unit struct {
	id      string
	home    *host
	treated bool // by its first answer
	// The ledger's lock guards the rest.
	answers         [1 + experiment.MaxTreatments]int // by arm
	orders, revenue int
	// crashes is 0 or 1. Only a spec with a fourth metric counts them, and a fifth must be a ratio.
	crashes int
	// touched has the times of its evaluations and events.
	touched []span
}

// The caps of app.Spec. Staying under them lets the stored totals account for every event.
const maxOrders, maxPrice = 50, 10

// others counts the unit's answers that had the value of none of these arms.
func (u *unit) others(arms ...experiment.Arm) (n int64) {
	for arm, answers := range u.answers {
		if !slices.Contains(arms, experiment.Arm(arm)) {
			n += int64(answers)
		}
	}
	return n
}

// evaluated notes the answer of a boolean flag.
func (l *ledger) evaluated(u *unit, treated bool, began time.Time) {
	if treated {
		l.showed(u, experiment.Treatment, began)
	} else {
		l.showed(u, experiment.Control, began)
	}
}

// showed notes an answer that had an arm's value.
func (l *ledger) showed(u *unit, arm experiment.Arm, began time.Time) {
	took := time.Since(began)
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(u.touched) == 0 {
		u.treated = arm != experiment.Control
		l.units = append(l.units, u)
	}
	u.answers[arm]++
	u.touched = append(u.touched, span{began, began.Add(took)})
	l.evaluations++
	l.longest = max(l.longest, took)
	if took >= timeout {
		l.waited++
	}
}

// purchase tracks an event, unless the unit has had enough of them.
func (l *ledger) purchase(u *unit, by *host, price int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if u.orders == maxOrders {
		return
	}
	began := time.Now()
	by.Track("purchase", u.id, float64(price)) // never blocks
	u.orders, u.revenue, u.touched = u.orders+1, u.revenue+price, append(u.touched, span{began, time.Now()})
	l.events++
	if by != u.home {
		l.abroad++
	}
}

// crash tracks that event, unless the unit has had it.
func (l *ledger) crash(u *unit, by *host) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if u.crashes == 0 {
		by.Track("crash", u.id, 0)
		u.crashes++
		l.events++
	}
}

// pick returns a unit whose first evaluation is over, or nil. Half the time it
// is one of the latest, whose enrolment is likeliest to be still on its way.
func (l *ledger) pick(r *rand.Rand) *unit {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := len(l.units)
	if n == 0 {
		return nil
	}
	return l.units[n-1-r.IntN(min(n, []int{4, n}[r.IntN(2)]))]
}

func (l *ledger) progress() (m measures, abroad int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.measures, l.abroad
}

// A span is a stretch of time. The zero span is none.
type span struct{ from, to time.Time }

func (s span) overlaps(other span) bool { return s.from.Before(other.to) && other.from.Before(s.to) }

// audit compares Redis with the ledger, unit by unit, once the hosts have
// stopped. Only a unit that was touched within atRisk may lack anything.
func (l *ledger) audit(t *testing.T, st *store.Store, atRisk span) measures {
	t.Helper()
	v, err := st.Verify(t.Context(), flag, 0)
	testenv.OK(t, err)
	if len(v.Differences) > 0 || v.Moving > 0 {
		t.Errorf("verify: %+v", v)
	}
	tally, err := st.Tally(t.Context(), flag, 0)
	testenv.OK(t, err)
	stored := records(t, st, tally.Run)

	m := l.measures
	m.units, m.crossed = len(l.units), tally.Counters.Crossed
	var wrong, crossedUnits, crossedAnswers int64
	for _, u := range l.units {
		key := experiment.Identify(tally.Run.Salt, u.id).Key
		record, found := stored[key]
		delete(stored, key)
		want := []float64{float64(min(u.orders, 1)), float64(u.orders), float64(u.revenue), float64(u.crashes), 0}[:len(tally.Run.Spec.Metrics)]
		if found {
			// Control is right for a dropped arm's unit, though it may also stand for another dropped arm.
			wrongAnswers := u.others(record.Arm)
			if crossedAnswers += wrongAnswers; tally.Run.Dropped().Has(record.Arm) {
				wrongAnswers = u.others(record.Arm, experiment.Control)
			}
			crossedUnits += min(wrongAnswers, 1)
		} else {
			m.lostUnits++
			record.Outcomes = make([]float64, len(want))
		}
		m.lostEvents += u.orders - int(record.Outcomes[1])
		exact := found && slices.Equal(record.Outcomes, want)
		excused := slices.ContainsFunc(u.touched, atRisk.overlaps) && record.Outcomes[1] <= want[1] && record.Outcomes[2] <= want[2]
		if !exact && !excused {
			if wrong++; wrong <= 5 {
				t.Errorf("unit %s: in Redis %t, with %v; the ledger has %v", u.id, found, record.Outcomes, want)
			}
		}
	}
	c := tally.Counters
	if wrong > 0 || len(stored) > 0 || c.Events != int64(m.events-m.lostEvents) || c.Dropped != 0 {
		t.Errorf("%d units differ from the ledger, and %d are not in it; it has %d events, and Redis has %+v", wrong, len(stored), m.events, c)
	}
	if atRisk == (span{}) {
		if c.UnknownUnit != 0 || c.BeforeEnrolment != 0 {
			t.Errorf("every event followed its enrolment, but Redis has %+v", c)
		}
		// A host counts an answer once, however often its cache repeats it.
		if c.Crossed < crossedUnits || c.Crossed > crossedAnswers {
			t.Errorf("crossed is %d, but %d units saw another arm, %d times", c.Crossed, crossedUnits, crossedAnswers)
		}
	}
	return m
}

func records(t *testing.T, st *store.Store, run experiment.Run) map[experiment.Key]store.Record {
	t.Helper()
	all := map[experiment.Key]store.Record{}
	for record, err := range st.Records(t.Context(), run) {
		testenv.OK(t, err)
		record.Outcomes = slices.Clone(record.Outcomes)
		all[record.Key] = record
	}
	return all
}
