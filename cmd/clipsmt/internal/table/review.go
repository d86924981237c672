package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/placeholder"
)

// The keys of columns, and of their values, in the exports of analytics tools, shops and payment services.
const (
	eventColumns  = "event eventname eventtype eventtext eventaction mpeventname"
	statusColumns = "status state financialstatus paymentstatus orderstatus transactionstatus chargestatus " +
		"type kind transactiontype reportingcategory mode"
	totalColumns = "eventcount totalevents"
	orderColumns = "order orderid ordernumber orderno ordername orderref invoice invoiceid invoiceno invoicenumber " +
		"transactionid ecommercetransactionid receiptid receiptnumber"
	messageColumns = "eventid messageid insertid"
	// A row with one of these is no sale, or no event that an app would have tracked.
	otherStatuses = "failed failure declined denied blocked unpaid incomplete abandoned expired requirespaymentmethod " +
		"authorization refund payout dispute chargeback fee stripefee page screen identify test sandbox"
	// A row with one of these was an event, and an app would have tracked it.
	undoneStatuses = "canceled cancelled void voided refunded returned"
)

// A Use says what the rows are taken for.
type Use struct {
	// Event is what each row is said to be. Others are the events that it could have been.
	Event  string
	Others []string
	// Counts says that the number of rows matters, Sums that their values are
	// added up, and Compares that each value is held against a bound.
	Counts, Sums, Compares bool
}

// A Review looks at all the columns of the rows that may count, for signs that they are not one event each, of one kind.
type Review struct {
	Use
	scan *eventScan
	// censuses leaves out the query's attributes, since a spec that reads a column knows what is in it.
	censuses []*census
	// ids are the columns that may name an order or an event.
	ids []*idColumn
	// moments has the rows by unit and second, and seconds has the first of each by its second alone.
	moments, seconds recurrence
	// coarse says that some row has only a date.
	coarse bool
	// shared has the units that may stand for many people.
	shared *census
}

type idColumn struct {
	heading
	recurrence
}

// Review returns one that has seen no rows.
func (f *EventFile) Review(use Use) *Review {
	s := f.scan
	r := &Review{Use: use, scan: s, shared: newCensus(heading{at: s.unitAt, name: trim(s.header.names[s.unitAt])}, true)}
	used := append([]int{s.unitAt, s.timeAt, s.idAt}, s.attributesAt...)
	for _, c := range s.values {
		used = append(used, c.at)
	}
	for _, c := range s.header.others(used...) {
		r.censuses = append(r.censuses, newCensus(c, isOneOf(c.key, eventColumns+" "+totalColumns) || namesCurrency(c)))
		if isOneOf(c.key, orderColumns+" "+messageColumns) {
			r.ids = append(r.ids, &idColumn{heading: c})
		}
	}
	return r
}

// Add takes the event that [EventFile.All] has just yielded.
func (r *Review) Add(e *Event) {
	for _, c := range r.censuses {
		c.add(e.cells)
	}
	if placeholder.Likely(e.Unit) || e.Unit == "0" {
		r.shared.add(e.cells)
	}
	o, unit := occurrence{line: e.Line, value: e.Value}, hash(e.Unit)
	if r.scan.values[0].at < 0 && len(e.Amounts) > 0 {
		o.value = e.Amounts[0]
	}
	if e.ID != "" {
		o.id = hash(e.ID)
	}
	for _, c := range r.ids {
		if cell := cellAt(e.cells, c.at); !noID(cell) {
			c.add(hash([2]uint64{unit, hash(cell)}), o)
		}
	}
	if second := uint64(e.At.Unix()); r.moments.add(hash([2]uint64{unit, second}), o) {
		r.seconds.add(second, occurrence{})
	}
	r.coarse = r.coarse || e.Span.Hours() > 2
}

// Doubts returns what the rows have shown.
func (r *Review) Doubts() []Doubt {
	return slices.Concat(r.otherEvents(), r.statuses(), r.totals(), r.currencies(), r.parts(), r.sharedIDs())
}

// unfiltered returns the columns whose values the user has not chosen with a Condition.
func (r *Review) unfiltered() []*census {
	return slices.DeleteFunc(slices.Clone(r.censuses), func(c *census) bool {
		return slices.ContainsFunc(r.scan.filters, func(f filter) bool { return f.at == c.at })
	})
}

func (r *Review) isEvent(v value) bool { return keyOf(v.text) == keyOf(r.Event) && v.text != "" }

func (r *Review) otherEvents() (doubts []Doubt) {
	// Beside a column that has the event in every row, one such as event_type has only its sorts.
	settled := slices.ContainsFunc(r.censuses, func(c *census) bool {
		values := c.values()
		return isOneOf(c.key, eventColumns) && len(values) == 1 && r.isEvent(values[0])
	})
	chosen := slices.ContainsFunc(r.scan.filters, func(f filter) bool { return isOneOf(keyOf(f.name), eventColumns) })
	for _, c := range r.unfiltered() {
		values, named := c.values(), isOneOf(c.key, eventColumns)
		own := slices.IndexFunc(values, r.isEvent)
		switch {
		case settled:
		case len(values) > 1 && (named || own >= 0 && !c.more):
			cure := "pick the rows with " + whereOptions(c.name, value{text: "VALUE"})
			if own >= 0 {
				cure = "pick the rows with " + whereOptions(c.name, values[own])
			}
			doubts = append(doubts, Doubt{Cause: fmt.Sprintf("every row is taken for %s, but column %s has %s", quote(r.Event), quote(c.name), list(values)), Cure: cure, Grave: true})
		case len(values) == 1 && named && !chosen && !noID(values[0].text):
			// Another tool may have its own name for the event, but not the name of another of the spec's.
			doubts = append(doubts, Doubt{
				Cause: fmt.Sprintf("every row is taken for %s, but column %s has %s", quote(r.Event), quote(c.name), list(values)),
				Cure:  "check --event, and if that is its name in the file, pass " + whereOptions(c.name, values[0]),
				Grave: slices.ContainsFunc(r.Others, func(other string) bool { return keyOf(other) == keyOf(values[0].text) }),
			})
		}
	}
	return doubts
}

func (r *Review) statuses() (doubts []Doubt) {
	for _, c := range r.unfiltered() {
		values := c.values()
		// A column that has the event itself is left to otherEvents.
		if !isOneOf(c.key, statusColumns) || c.more || slices.ContainsFunc(values, r.isEvent) {
			continue
		}
		var ordinary, odd []value
		var grave bool
		for _, v := range values {
			if key := keyOf(v.text); isOneOf(key, otherStatuses+" "+undoneStatuses) {
				odd, grave = append(odd, v), grave || isOneOf(key, otherStatuses)
			} else {
				ordinary = append(ordinary, v)
			}
		}
		if len(odd) > 0 && len(ordinary) > 0 {
			doubts = append(doubts, Doubt{
				Cause: fmt.Sprintf("every row is taken for %s, but in column %s some have %s", quote(r.Event), quote(c.name), list(odd)),
				Cure:  "to leave those out, pass " + whereOptions(c.name, ordinary...), Grave: grave,
			})
		}
	}
	return doubts
}

// totals finds a report that has one row for several events, or for none.
func (r *Review) totals() (doubts []Doubt) {
	for _, c := range r.unfiltered() {
		values := slices.DeleteFunc(c.values(), func(v value) bool { return v.text == "1" || !numeric(v.text) })
		if r.Counts && isOneOf(c.key, totalColumns) && len(values) > 0 {
			doubts = append(doubts, Doubt{
				Cause: fmt.Sprintf("every row is taken for one event, but column %s has %s", quote(c.name), list(values)),
				Cure:  "export one row for each event", Grave: true,
			})
		}
	}
	return doubts
}

func (r *Review) currencies() []Doubt {
	if !r.Sums && !r.Compares {
		return nil
	}
	for i, column := range r.scan.values {
		if column.at < 0 {
			continue
		}
		c, cause := mixedCurrencies(trim(r.scan.header.names[column.at]), r.censuses)
		if c == nil {
			continue
		}
		cure := "give --value a column in one currency"
		if i > 0 {
			cure = "if that is money, convert it"
		}
		return []Doubt{{Cause: cause, Cure: cure + ", or leave out all but one currency with " + whereOptions(c.name, c.currencies()[0]), Grave: true}}
	}
	return nil
}

// parts finds several rows for one event, as in a table of orders' items.
func (r *Review) parts() (doubts []Doubt) {
	const cure = "export one row for each event, with its whole value"
	// Items' prices add up to their order's total. It is a total in every row that multiplies a sum.
	harms := func(s *recurrence) bool { return r.Counts || r.Compares || r.Sums && 2*s.alike > s.repeats }
	var hasOrders bool
	for _, c := range r.ids {
		hasOrders = hasOrders || isOneOf(c.key, orderColumns) && c.keys() > 0
		if c.repeats > 0 && harms(&c.recurrence) {
			doubts = append(doubts, Doubt{
				Cause: c.describe("values of column "+quote(c.name)) + ", so they may be parts or copies of fewer events",
				Cure:  cure + ", or count the first row of each with --id " + display.Word(display.Plain(c.name)),
				Grave: 5*c.repeats >= c.rows() || c.repeats >= 10 && 100*c.repeats >= c.rows(),
			})
		}
	}
	// Real logs have a few events of one unit at one time.
	if m := &r.moments; !hasOrders && m.repeats >= 10 && 5*m.repeats >= m.rows() && harms(m) {
		// Where different units share their times too, the clock is too coarse to tell.
		exact := !r.coarse && r.seconds.repeats < r.seconds.keys()
		itemised := slices.ContainsFunc(r.censuses, func(c *census) bool { return c.key == "sku" || strings.HasPrefix(c.key, "lineitem") })
		doubts = append(doubts, Doubt{
			Cause: m.describe("pairs of unit and time") + ", so they may be parts or copies of fewer events",
			Cure:  cure + ", or give --id the column that tells the events apart",
			Grave: r.scan.idAt < 0 && (exact || itemised),
		})
	}
	return doubts
}

func (r *Review) sharedIDs() []Doubt {
	// Serial ids may begin at 0, so that one is odd only if it has far more rows than most.
	values := slices.DeleteFunc(r.shared.values(), func(v value) bool { return v.text == "0" && (v.rows < 10 || 20*v.rows < r.scan.rows) })
	if len(values) == 0 {
		return nil
	}
	return []Doubt{{
		Cause: fmt.Sprintf("column %s has ids that tools write for someone unknown, and each is taken for one unit: %s", quote(r.shared.name), list(values)),
		Cure:  "if they are nobody's, empty those cells, and have the app send no id in their place",
	}}
}
