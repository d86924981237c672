package table

import (
	"strconv"
	"strings"
	"time"
)

// A DateOrder is the order of the parts of a date such as 3/12/26.
type DateOrder string

// The orders. A date that begins with a year of four digits needs none.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
	YearFirst  DateOrder = "ymd"
)

var dateOrders = [...]DateOrder{DayFirst, MonthFirst, YearFirst}

const secondsPerDay = 24 * 60 * 60

// A numeral is a run of digits.
type numeral struct{ value, digits int }

// A stamp is what one cell says of a time, before the rest of its column is known.
type stamp struct {
	// date is the year, month and day. If separator is set, it is in the cell's
	// own order, which the cell does not name.
	date      [3]numeral
	separator byte
	// weekday is 1 for Sunday, and 0 if there is none.
	weekday int
	// clock is the time of day, and step is how exact it is: 0 for a date alone.
	clock, step time.Duration
	// offset is in seconds east of UTC. Without one, zone may have a name or an abbreviation.
	offset    int
	hasOffset bool
	zone      string
	// count is set for a bare number, and says what it counts.
	count counting
	// decimals is how many a count of days has.
	decimals int
}

// midnight returns the start of the stamp's day, as seconds since 1970 on its own
// clock. It reports whether there is such a day.
func (s *stamp) midnight(order DateOrder) (int64, bool) {
	y, m, d := s.date[0], s.date[1], s.date[2]
	switch {
	case s.separator == 0, order == YearFirst:
	case order == DayFirst:
		y, d = d, y
	default:
		y, m, d = d, y, m
	}
	switch {
	case y.digits == 2 && y.value < 69: // as POSIX has it
		y.value += 2000
	case y.digits == 2:
		y.value += 1900
	}
	if y.value < 1900 || y.digits > 4 || m.digits > 2 || d.digits > 2 || m.value < 1 || m.value > 12 {
		return 0, false
	}
	t := time.Date(y.value, time.Month(m.value), d.value, 0, 0, 0, 0, time.UTC)
	exists := d.value > 0 && (d.value <= 28 || t.Day() == d.value)
	return t.Unix(), exists && (s.weekday == 0 || s.weekday == int(t.Weekday())+1)
}

// A counting is what a bare number in a column of times counts.
type counting string

const (
	unixSeconds      counting = "Unix seconds"
	unixMilliseconds counting = "Unix milliseconds"
	unixMicroseconds counting = "Unix microseconds"
	unixNanoseconds  counting = "Unix nanoseconds"
	serialDays       counting = "a spreadsheet's days since 1900"
)

// A bare number is a time only from 1990 to 2100. In those years no two ways of
// counting overlap, and none can be taken for 20261203 or 20261203140500.
const (
	firstUnix, lastUnix     = 631_152_000, 4_102_444_800
	firstSerial, lastSerial = 32_874, 73_051
	// serialOf1970 is the spreadsheets' number for the day on which Unix time begins.
	serialOf1970 = 25_569
)

var unixCounts = [...]struct {
	count     counting
	perSecond int64
}{{unixSeconds, 1}, {unixMilliseconds, 1e3}, {unixMicroseconds, 1e6}, {unixNanoseconds, 1e9}}

// readCount takes the digits before and after a number's decimal mark.
func (s *stamp) readCount(whole, decimals string) bool {
	n, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || whole[0] == '0' {
		return false
	}
	decimals = strings.TrimRight(decimals, "0")
	fraction := billionths(decimals)
	if firstSerial <= n && n < lastSerial {
		s.setTime(time.Unix((n-serialOf1970)*secondsPerDay, fraction*secondsPerDay).Round(time.Second))
		if s.count, s.decimals = serialDays, len(decimals); decimals != "" {
			s.step = time.Second
		}
		return true
	}
	for _, c := range unixCounts {
		if seconds := n / c.perSecond; firstUnix <= seconds && seconds < lastUnix {
			s.setTime(time.Unix(seconds, n%c.perSecond*(1e9/c.perSecond)+fraction/c.perSecond))
			if s.count, s.hasOffset, s.step = c.count, true, time.Millisecond; c.count == unixSeconds && decimals == "" {
				s.step = time.Second
			}
			return true
		}
	}
	return false
}

func (s *stamp) setTime(t time.Time) {
	y, m, d := t.UTC().Date()
	s.date = [3]numeral{{y, 4}, {int(m), 2}, {d, 2}}
	s.clock = time.Duration(t.Unix()%secondsPerDay)*time.Second + time.Duration(t.Nanosecond())
}

// billionths reads the digits after a decimal mark.
func billionths(decimals string) (n int64) {
	for i := range 9 {
		if n *= 10; i < len(decimals) {
			n += int64(decimals[i] - '0')
		}
	}
	return n
}
