package table

import "slices"

// unitColumns are the keys of columns that name a person or a device.
const unitColumns = "user userid uid username userpseudoid distinctid anonymousid customer customerid client clientid " +
	"visitor visitorid device deviceid email unit unitid subject subjectid participant participantid player playerid member memberid"

// A testReview looks for signs that a finished test's rows are not one unit each, or not in one currency.
type testReview struct {
	outcome  string
	censuses []*census
	ids      []*unitColumn
}

// A unitColumn may name the units. The value of each occurrence is its arm.
type unitColumn struct {
	idColumn
	named bool
}

// staysInArms reports whether no value has been seen in two arms, as is true of whatever was randomised.
func (c *unitColumn) staysInArms() bool { return c.alike == c.repeats }

func newTestReview(h header, armAt, outcomeAt int) *testReview {
	r := &testReview{outcome: trim(h.names[outcomeAt])}
	for _, c := range h.others(armAt, outcomeAt) {
		r.censuses = append(r.censuses, newCensus(c, namesCurrency(c)))
		r.ids = append(r.ids, &unitColumn{idColumn{heading: c}, isOneOf(c.key, unitColumns)})
	}
	return r
}

func (r *testReview) add(cells []string, line, arm int) {
	for _, c := range r.censuses {
		c.add(cells)
	}
	for _, c := range r.ids {
		if !c.named && !c.staysInArms() {
			continue
		}
		if cell := trim(cells[c.at]); !noID(cell) {
			c.add(hash(cell), occurrence{line: line, value: float64(arm)})
		}
	}
}

func (r *testReview) doubts(binary bool) (doubts []Doubt) {
	// A column named user that has only "new" and "returning" names nobody.
	i := slices.IndexFunc(r.ids, func(c *unitColumn) bool { return c.named && c.repeats > 0 && (c.keys() >= 10 || c.staysInArms()) })
	if i < 0 {
		i = slices.IndexFunc(r.ids, func(c *unitColumn) bool { return c.staysInArms() && c.keys() >= 10 && c.repeats >= max(20, c.keys()) })
	}
	if i >= 0 {
		c := r.ids[i]
		doubts = append(doubts, Doubt{
			Cause: "each row is taken for a unit, but " + c.describe("values of column "+quote(c.name)),
			Cure:  "if that column names the units, the interval is too narrow, so add up each one's rows into one",
		})
	}
	if c, cause := mixedCurrencies(r.outcome, r.censuses); c != nil && !binary {
		doubts = append(doubts, Doubt{Cause: cause, Cure: "if the outcome is money, convert it to one currency"})
	}
	return doubts
}
