// Package terms says which sums are kept for a spec, and in what order. It is the
// only place that does: Redis's scripts add by its table, and the store reads, verifies
// and backs up by it.
//
// A unit has a total in each of some slots. A term is the product of one or two factors,
// each a power of a slot's clamped total. An arm has the sum of each term over its units,
// and a row is the arms' sums, one arm after another.
//
// Stored rows depend on the order. A new term goes after the others of a spec that has
// it, and a row that was written without it reads as if its sum were 0.
package terms

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Table is the slots and terms of one spec.
type Table struct {
	// Slots has the covariate columns, and then the metrics.
	Slots []Slot
	// Columns counts the columns among them. A spec with no covariate has one of zeros.
	Columns int
	Arms    int

	variants []experiment.Variant
	terms    []term
	// These say where each kind of sum is among the terms. The first term counts the units.
	x, xx   span
	metrics []metricTerms
	ratios  map[int]experiment.Parts
	// Earlier has what the table was before each addition of metrics to its run, in order.
	Earlier []Earlier
}

// An Earlier table had only the first Width terms. The stages before Stage keep no others, and have 0 for their sums.
type Earlier struct{ Width, Stage int }

// GroupMark is added to the number of each of a unit's groups, to make its byte in the unit's record.
// No byte of the totals that follow is so high.
const GroupMark = 128

// A Slot holds one of a unit's totals. The scripts get its JSON.
type Slot struct {
	Name string `json:"-"`
	// Index counts slots from 1, as Lua does. Metric counts the spec's metrics from 0, and is -1 for a column.
	Index  int `json:"index"`
	Metric int `json:"metric"`
	// Source is the metric whose events it takes, which for a column of history is not its own.
	Source int `json:"-"`
	// The terms use the total once it is clamped to these bounds.
	Least    float64 `json:"least"`
	Greatest float64 `json:"greatest"`
	// An event counts if it comes from Opens to Closes milliseconds after the enrolment.
	Opens  float64 `json:"opens"`
	Closes float64 `json:"closes"`
	// AddsValues says that an event adds its value. Otherwise it adds 1, and the total stops at its bound.
	AddsValues bool `json:"addsValues,omitempty"`
	// Capped says that units which reach that bound are counted, since later events of theirs are lost.
	Capped bool `json:"capped,omitempty"`
	// KeepsValues says that the events which the total counts also go into the unit's record, and into a histogram.
	KeepsValues bool `json:"keepsValues,omitempty"`
	// Attribute says that the value comes with the enrolment.
	Attribute bool `json:"attribute,omitempty"`
	// FromStage is the first stage whose units the slot covers.
	FromStage int `json:"fromStage,omitempty"`
	// Lagged says that the time to a unit's first outcome is counted.
	Lagged bool `json:"lagged,omitempty"`
	// Partners has the terms of which the slot is a factor, in a list for each slot that their other factor
	// is of. A list begins with that slot's Index, or 0 for the terms that have no other factor. Then it
	// has three numbers for each term: its position from 1, this slot's Power, and the other's.
	Partners [][]int `json:"partners,omitempty"`

	event string
	// size is the greatest magnitude of the clamped total.
	size float64
}

// Clamp returns the value that the terms use for a total.
func (s *Slot) Clamp(total float64) float64 { return min(max(total, s.Least), s.Greatest) }

// TakesEvents is false for a ratio, whose parts take them.
func (s *Slot) TakesEvents() bool { return len(s.Partners) > 0 }

// Counts reports whether an event that comes so many milliseconds after the enrolment is within the slot's window.
func (s *Slot) Counts(age int64) bool { return float64(age) >= s.Opens && float64(age) <= s.Closes }

// A Power says which function of a slot's value a factor is: 1 to 4 for that power, or nonZero.
type Power int

// nonZero is 1 for any value but 0.
const nonZero Power = 5

// A factor's slot is an Index. The zero factor is the constant 1.
type factor struct {
	slot  int
	power Power
}

type term struct {
	name string
	// metric is the Index of the metric that it is kept for, or 0.
	metric int
	a, b   factor
}

type span struct{ from, to int }

// A ratio has only powers, and any other metric has all but those.
type metricTerms struct {
	sum, sumSquares, nonZero int
	xy, powers               span
}

// ratioPowers are those of a ratio's numerator y and denominator d, in the order of [neyman.Powers].
var ratioPowers = [...]struct {
	name string
	y, d Power
}{
	{"yd", 1, 1}, {"yyy", 3, 0}, {"yyd", 2, 1}, {"ydd", 1, 2}, {"ddd", 0, 3},
	{"yyyy", 4, 0}, {"yyyd", 3, 1}, {"yydd", 2, 2}, {"yddd", 1, 3}, {"dddd", 0, 4},
}

// OfRun returns the table of a run, which may have gained metrics.
func OfRun(run experiment.Run) Table {
	t := Of(run.Spec)
	for m := range t.metrics {
		t.Metric(m).FromStage = run.JoiningOf(m).Stage
	}
	for _, j := range run.Joinings {
		first := slices.IndexFunc(t.terms, func(kept term) bool { return kept.metric == t.Metric(j.Metric).Index })
		t.Earlier = append(t.Earlier, Earlier{first, j.Stage})
	}
	return t
}

// WidthAt returns how many of the terms a stage keeps.
func (t *Table) WidthAt(stage int) int {
	for _, e := range t.Earlier {
		if stage < e.Stage {
			return e.Width
		}
	}
	return t.Width()
}

// Of returns the table of a valid spec.
func Of(spec experiment.Spec) Table {
	t := Table{Slots: slotsOf(spec), Arms: 1 + spec.TreatmentCount(), variants: spec.Variants(), metrics: make([]metricTerms, len(spec.Metrics)), ratios: spec.Ratios()}
	t.Columns = len(t.Slots) - len(spec.Metrics)

	t.add(term{name: "n"})
	t.x = t.addEach(t.Columns, func(i int) { t.add(term{name: "x", a: factor{i + 1, 1}}) })
	t.xx = t.addEach(t.Columns, func(i int) {
		for j := range i {
			t.add(term{name: "xx", a: factor{i + 1, 1}, b: factor{j + 1, 1}})
		}
		t.add(term{name: "xx", a: factor{i + 1, 2}})
	})
	for m := range t.metrics {
		y, at := t.Metric(m).Index, &t.metrics[m]
		// Lags are counted for the first metric, or for its numerator if it is a ratio.
		t.Metric(m).Lagged = m == t.ratios[0].Numerator
		if parts, isRatio := t.ratios[m]; isRatio {
			at.powers = t.addEach(len(ratioPowers), func(i int) {
				p := ratioPowers[i]
				t.add(term{p.name, y, t.factor(parts.Numerator, p.y), t.factor(parts.Denominator, p.d)})
			})
			continue
		}
		at.sum = t.add(term{name: "sum", metric: y, a: factor{y, 1}})
		at.sumSquares = t.add(term{name: "sum_squares", metric: y, a: factor{y, 2}})
		at.nonZero = t.add(term{name: "nonzero", metric: y, a: factor{y, nonZero}})
		at.xy = t.addEach(t.Columns, func(i int) { t.add(term{"xy", y, factor{y, 1}, factor{i + 1, 1}}) })
	}
	return t
}

// ArmName returns the name of an arm.
func (t *Table) ArmName(arm experiment.Arm) string { return t.variants[arm].Name }

// Width returns the number of terms, which is how many sums each arm has.
func (t *Table) Width() int { return len(t.terms) }

// MostChanged returns the most sums that one enrolment or one event can change.
func (t *Table) MostChanged() int {
	byEvent := map[string]int{"": t.xx.to}
	for _, term := range t.terms[t.xx.to:] {
		event := t.event(term.a)
		if other := t.event(term.b); other != "" && other != event {
			byEvent[other]++
		}
		if event != "" {
			byEvent[event]++
		}
	}
	for _, slot := range t.Slots {
		if slot.KeepsValues {
			byEvent[slot.event] += 2 // the cells of its group and its value
		}
	}
	return slices.Max(slices.Collect(maps.Values(byEvent)))
}

// MostValues returns the most values that one unit's record can keep.
func (t *Table) MostValues() (n int) {
	for _, slot := range t.Slots {
		if slot.KeepsValues {
			n += int(slot.Greatest)
		}
	}
	return n
}

func (t *Table) event(f factor) string {
	if f.slot == 0 {
		return ""
	}
	return t.Slots[f.slot-1].event
}

// Metric returns the slot of one of the spec's metrics.
func (t *Table) Metric(m int) *Slot { return &t.Slots[t.Columns+m] }

func (t *Table) factor(metric int, p Power) factor {
	if p == 0 {
		return factor{}
	}
	return factor{t.Metric(metric).Index, p}
}

// add appends a term, lists it in the slots of its factors, and returns its position from 0.
func (t *Table) add(added term) int {
	t.terms = append(t.terms, added)
	for _, pair := range [][2]factor{{added.a, added.b}, {added.b, added.a}} {
		if own, other := pair[0], pair[1]; own.slot > 0 {
			t.Slots[own.slot-1].list(len(t.terms), own.power, other)
		}
	}
	return len(t.terms) - 1
}

func (s *Slot) list(position int, own Power, other factor) {
	i := slices.IndexFunc(s.Partners, func(list []int) bool { return list[0] == other.slot })
	if i < 0 {
		i, s.Partners = len(s.Partners), append(s.Partners, []int{other.slot})
	}
	s.Partners[i] = append(s.Partners[i], position, int(own), int(other.power))
}

// addEach calls add n times, and returns where the terms that it added are.
func (t *Table) addEach(n int, add func(i int)) span {
	from := len(t.terms)
	for i := range n {
		add(i)
	}
	return span{from, len(t.terms)}
}

// unbounded is beyond any bound or window. JSON has no infinity.
const unbounded = 1e300

func slotsOf(spec experiment.Spec) (slots []Slot) {
	columns := spec.Columns()
	if columns == nil {
		columns = []experiment.Column{{}}
	}
	add := func(s Slot, name string, metric int) {
		s.Name, s.Index, s.Metric = name, len(slots)+1, metric
		slots = append(slots, s)
	}
	for _, c := range columns {
		// A host has clamped an attribute already.
		slot := Slot{Attribute: true, Least: -unbounded, Greatest: unbounded, size: max(-c.Min, math.Abs(c.Max))}
		if c.Lookback > 0 {
			slot = metricSlot(spec.Metrics[c.Metric])
			slot.Source = c.Metric
		}
		add(slot, c.Name, -1)
	}
	for i, m := range spec.Metrics {
		add(metricSlot(m), m.Name, i)
		slots[len(slots)-1].event, slots[len(slots)-1].Source = m.Event, i
	}
	return slots
}

// metricSlot says how each kind of metric takes its events. A ratio takes none, and its total stays 0.
func metricSlot(m experiment.Metric) Slot {
	s := Slot{Opens: -unbounded, Closes: unbounded, AddsValues: m.Kind == experiment.Sum, KeepsValues: m.Kind == experiment.Percentile}
	s.Capped = m.Kind == experiment.Count || s.KeepsValues
	if m.Kind != experiment.Ratio {
		s.Least, s.Greatest = m.Bounds()
		s.size = max(-s.Least, math.Abs(s.Greatest))
	}
	if m.After > 0 {
		s.Opens = float64(time.Duration(m.After).Milliseconds() + 1)
	}
	if m.Window > 0 {
		s.Closes = float64(time.Duration(m.Window).Milliseconds())
	}
	return s
}
