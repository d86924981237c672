package table

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// dateSeparators may each have an order of their own in a file of several sources.
const dateSeparators = "/.-"

// A times reads a column of times. It checks every cell, settles what only the
// whole column shows, and can then read any of them.
type times struct {
	name  string
	given DateOrder
	zones zones

	// fixed is for the cells that need no order, and open has the others under
	// each of dateOrders.
	fixed findings
	open  [len(dateOrders)]findings
	// doubt is the first cell with each separator that is two different days, and
	// proof is the first that is a day in only one order.
	doubt, proof [len(dateSeparators)]sighting
	// The first cells that need an order, name no zone, and have a time of day.
	unordered, zoneless, timed sighting
	// The first cells that are Unix time, a spreadsheet's days, and not such days.
	unix, serial, notSerial sighting
	// hourLike is the first Unix time that could be 2026120314, and notHourLike
	// says that another cell could not.
	hourLike    sighting
	notHourLike bool
	// decimals is the most that a spreadsheet's day has.
	decimals int
	// pastMidnight says that some time is not midnight on its own clock.
	pastMidnight bool

	order DateOrder
}

// findings are what a column's cells show if they are read in one order.
type findings struct {
	// The first cells that are no day, are in an unknown zone, are in an assumed
	// one, and have a time that the clocks skipped.
	broken, unknown, assumed, skipped sighting
	// pastGivenMidnight says that some time is not midnight in the given zone.
	pastGivenMidnight bool
	// first and last are the extremes of the days, if there are any.
	first, last wall
	seen        bool
}

// noTime allows for pandas, MySQL and the zero times of Go and .NET.
func noTime(cell string) bool {
	return missing(cell) || cell == "NaT" || cell == "None" || strings.HasPrefix(cell, "0000-00-00") || strings.HasPrefix(cell, "0001-01-01")
}

func (c *times) refuse(s sighting, format string, args ...any) error {
	return errorAt(s.line, "column %s has %s, %s", quote(c.name), quote(s.cell), fmt.Sprintf(format, args...))
}

func (c *times) check(line int, cell string) error {
	if cell = withoutFormula(cell); noTime(cell) {
		return nil
	}
	here := sighting{line, cell}
	s, ok := parseStamp(cell)
	switch {
	case !ok && scientific.MatchString(cell):
		return c.refuse(here, "which a spreadsheet has rounded; export the file again with that column as text")
	case !ok:
		return c.refuse(here, "which is not a date or time that can be read; write it as 2026-12-03 or 2026-12-03 14:05:00, or empty it")
	}
	c.addForm(&s, here)
	if s.separator != 0 {
		return c.addOpen(&s, here)
	}
	midnight, ok := s.midnight("")
	if !ok {
		return c.noSuchDay(here)
	}
	c.fixed.add(&c.zones, &s, midnight, here)
	return nil
}

func (c *times) noSuchDay(s sighting) error {
	return c.refuse(s, "which is not a day in the calendar from 1900 on; correct the cell, or empty it")
}

func (c *times) addForm(s *stamp, here sighting) {
	keepIf := func(first *sighting, is bool) {
		if is && first.line == 0 {
			*first = here
		}
	}
	keepIf(&c.zoneless, !s.hasOffset && s.zone == "")
	keepIf(&c.timed, s.step > 0)
	keepIf(&c.unix, s.count != "" && s.count != serialDays)
	keepIf(&c.serial, s.count == serialDays)
	keepIf(&c.notSerial, s.count != serialDays)
	c.pastMidnight = c.pastMidnight || s.clock > 0
	c.decimals = max(c.decimals, s.decimals)
	if !c.notHourLike {
		t, err := time.Parse("2006010215", here.cell)
		c.notHourLike = s.count != unixSeconds || err != nil || t.Year() < 1990 || t.Year() >= 2100
		c.hourLike.keepFirst(here.line, here.cell)
	}
}

func (c *times) addOpen(s *stamp, here sighting) error {
	c.unordered.keepFirst(here.line, here.cell)
	var days [len(dateOrders)]wall
	var exists [len(dateOrders)]bool
	for i, order := range dateOrders {
		if c.given != "" && c.given != order {
			continue
		}
		switch days[i], exists[i] = s.midnight(order); {
		case !exists[i] && c.given != "":
			return c.refuse(here, "which is not a day in the order %s; correct the cell or --date-order", c.given)
		case !exists[i]:
			c.open[i].broken.keepFirst(here.line, here.cell)
		case c.open[i].broken.line == 0:
			c.open[i].add(&c.zones, s, days[i], here)
		}
	}
	switch separator := strings.IndexByte(dateSeparators, s.separator); {
	case !slices.Contains(exists[:], true):
		return c.noSuchDay(here)
	case exists[0] != exists[1]:
		c.proof[separator].keepFirst(here.line, here.cell)
	case days[0] != days[1]:
		c.doubt[separator].keepFirst(here.line, here.cell)
	}
	return nil
}

func (f *findings) add(z *zones, s *stamp, midnight wall, here sighting) {
	if !f.seen {
		f.first, f.last, f.seen = midnight, midnight, true
	}
	f.first, f.last = min(f.first, midnight), max(f.last, midnight)
	if s.step == 0 {
		return
	}
	w := midnight + int64(s.clock/time.Second)
	o, _, known := z.offsetsOf(s, w)
	switch {
	case !known:
		f.unknown.keepFirst(here.line, here.cell)
	case o.assumed:
		f.assumed.keepFirst(here.line, here.cell)
	case o.skipped():
		f.skipped.keepFirst(here.line, here.cell)
	}
	if !f.pastGivenMidnight {
		f.pastGivenMidnight = s.clock%time.Second != 0 || z.givenWall(w-int64(o.before))%secondsPerDay != 0
	}
}

// under returns the findings of the cells that need an order.
func (c *times) under(order DateOrder) *findings {
	return &c.open[max(slices.Index(dateOrders[:], order), 0)]
}

func (c *times) settle() (err error) {
	if c.order = c.given; c.given == "" && c.unordered.line > 0 {
		if c.order, err = c.findOrder(); err != nil {
			return err
		}
	}
	switch unknown := earliest(c.fixed.unknown, c.under(c.order).unknown); {
	case unknown.line > 0:
		return c.refuse(unknown, "whose time zone is unknown or has several meanings; name a zone that uses it on that day with --timezone, such as America/Chicago for CST, or write an offset such as -06:00")
	case c.serial.line > 0 && c.notSerial.line > 0:
		return c.refuse(c.serial, "a bare number, beside %s; write every time in one way", c.notSerial)
	case c.hourLike.line > 0 && !c.notHourLike:
		return c.refuse(c.hourLike, "which may be Unix seconds or a date with its hour; write it as 2026-12-03 14:00")
	}
	return nil
}

func (c *times) findOrder() (DateOrder, error) {
	dmy, mdy, ymd := c.under(DayFirst), c.under(MonthFirst), c.under(YearFirst)
	cure := "name the order with --date-order dmy or --date-order mdy"
	if ymd.broken.line == 0 {
		cure = "name the order with --date-order dmy, mdy or ymd"
	}
	order := DayFirst
	switch {
	case dmy.broken.line > 0 && mdy.broken.line > 0 && ymd.broken.line == 0:
		return "", c.refuse(earliest(dmy.broken, mdy.broken), "whose year may come first; %s", cure)
	case dmy.broken.line > 0 && dmy.broken == mdy.broken:
		return "", c.noSuchDay(dmy.broken)
	case dmy.broken.line > mdy.broken.line && mdy.broken.line > 0:
		return "", c.refuse(dmy.broken, "with the month first, but %s has the day first; write every date in one order, which --date-order dmy or mdy then checks", mdy.broken)
	case dmy.broken.line > 0 && mdy.broken.line > 0:
		return "", c.refuse(mdy.broken, "with the day first, but %s has the month first; write every date in one order, which --date-order dmy or mdy then checks", dmy.broken)
	case dmy.broken.line > 0:
		order = MonthFirst
	}
	for i, doubt := range c.doubt {
		if doubt.line > 0 && c.proof[i].line == 0 {
			return "", c.refuse(doubt, "whose day may come first or second, and no date like it shows which; %s", cure)
		}
	}
	// Nearly every 26/12/03 is a day in both orders. But days that are taken for
	// years scatter over decades, and that rules the year-first reading out.
	const fiveYears = 5 * 365 * secondsPerDay
	if chosen := c.under(order); ymd.broken.line == 0 && ymd.last-ymd.first <= max(fiveYears, chosen.last-chosen.first) {
		return "", c.refuse(c.unordered, "whose year may come first or last; %s", cure)
	}
	return order, nil
}

// datesAlone reports whether the column's times are dates that a tool has padded.
func (c *times) datesAlone() bool {
	return !c.pastMidnight || !c.fixed.pastGivenMidnight && !c.under(c.order).pastGivenMidnight
}

func (c *times) notes() (notes []string) {
	notef := func(format string, args ...any) {
		notes = append(notes, fmt.Sprintf("in column %s, %s", quote(c.name), fmt.Sprintf(format, args...)))
	}
	meaning := func(s sighting) string {
		at, _ := c.read(s.cell)
		return at.Format(time.DateTime + " MST")
	}
	if proof := earliest(c.proof[:]...); c.given == "" && proof.line > 0 {
		notef("dates were read %s first, because of %s", map[DateOrder]string{DayFirst: "day", MonthFirst: "month"}[c.order], proof)
	}
	if count := earliest(c.unix, c.serial); count.line > 0 {
		s, _ := parseStamp(count.cell)
		notef("numbers were read as %s, so %s is %s", s.count, count, meaning(count))
	}
	if c.timed.line > 0 && c.datesAlone() {
		notef("every time is midnight, so each was read as a date alone")
	}
	if c.zoneless.line > 0 && c.zones.given == nil {
		notef("times with no zone, such as %s, were read as UTC; if they are local, pass --timezone", c.zoneless)
	}
	open := c.under(c.order)
	if s := earliest(c.fixed.assumed, open.assumed); s.line > 0 {
		notef("zones' abbreviations were given their usual meanings, so %s is %s; for another, pass --timezone", s, meaning(s))
	}
	if s := earliest(c.fixed.skipped, open.skipped); s.line > 0 && !c.datesAlone() {
		notef("%s is a time that the clocks skipped, so it may lie on either side of the change; check --timezone", s)
	}
	return notes
}

// read takes a cell of a column that has been settled.
func (c *times) read(cell string) (at time.Time, span time.Duration) {
	if cell = withoutFormula(cell); noTime(cell) {
		return time.Time{}, 0
	}
	s, _ := parseStamp(cell)
	midnight, _ := s.midnight(c.order)
	if s.step == 0 {
		return dayIn(c.zones.given, midnight)
	}
	w := midnight + int64(s.clock/time.Second)
	o, zone, _ := c.zones.offsetsOf(&s, w)
	if c.datesAlone() {
		start := w - int64(o.before)
		if given := c.zones.givenWall(start); zone == nil && given%secondsPerDay == 0 {
			return dayIn(c.zones.given, given)
		}
		if zone != nil {
			return dayIn(zone, w)
		}
		return time.Unix(start, 0).UTC(), 24 * time.Hour
	}
	at = time.Unix(w-int64(max(o.before, o.after)), int64(s.clock%time.Second)).UTC()
	span = s.step + (time.Duration(o.before-o.after) * time.Second).Abs()
	// A day with few decimals was rounded by more than a second, in either direction.
	if s.count == serialDays && c.decimals < 5 {
		rounding := 12 * time.Hour / time.Duration(math.Pow10(c.decimals))
		return at.Add(-rounding), span + 2*rounding
	}
	return at, span
}
