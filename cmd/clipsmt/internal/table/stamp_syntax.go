package table

import (
	"regexp"
	"strings"
	"time"

	"golang.org/x/text/width"
)

var (
	// eastAsianDate has the year in full, because a short one may count from an era.
	eastAsianDate    = regexp.MustCompile(`^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일号]`)
	eastAsianWeekday = regexp.MustCompile(`\([日月火水木金土일월화수목금토]\)|[日月火水木金土]曜日|(?:星期|周)[一二三四五六日天]|[일월화수목금토]요일`)
	eastAsianClock   = regexp.MustCompile(`(\d\d?) ?[時时点點시] ?(\d\d?) ?[分분](?: ?(\d\d?) ?[秒초])?`)
	asciiSigns       = strings.NewReplacer(
		"\u00a0", " ", "\u202f", " ", "\u2009", " ", "\u200e", "", "\u200f", "", "−", "-", "–", "-", "‐", "-", "‑", "-",
		"上午", " AM ", "午前", " AM ", "오전", " AM ", "下午", " PM ", "午後", " PM ", "오후", " PM ")
)

// inASCII rewrites a time with the signs that the cursor knows.
func inASCII(cell string) string {
	cell = asciiSigns.Replace(width.Fold.String(cell))
	if isASCII(cell) {
		return cell
	}
	cell = eastAsianWeekday.ReplaceAllString(eastAsianDate.ReplaceAllString(cell, "$1-$2-$3 "), " ")
	return eastAsianClock.ReplaceAllStringFunc(cell, func(clock string) string {
		parts := eastAsianClock.FindStringSubmatch(clock)
		clock = parts[1]
		for _, part := range parts[2:] {
			if part != "" {
				clock += ":" + "0"[:2-len(part)] + part
			}
		}
		return clock
	})
}

// parseStamp reports whether all of the cell has the form of a time. Whether its
// day exists is for [stamp.midnight] to say.
func parseStamp(cell string) (s stamp, ok bool) {
	if !isASCII(cell) {
		cell = inASCII(cell)
	}
	if n := countDigits(cell); n > 4 && (n == len(cell) || (cell[n] == '.' || cell[n] == ',') && allDigits(cell[n+1:])) {
		decimals := cell[min(n+1, len(cell)):]
		if s.readCount(cell[:n], decimals) {
			return s, true
		}
		if strings.Trim(decimals, "0") == "" {
			cell = cell[:n] // pandas writes 20261203.0 in a column that has a gap
		}
	}
	c := cursor{rest: cell}
	ok = c.calendarDate() && c.afterDate() && c.rest == ""
	return c.stamp, ok
}

// A cursor reads a stamp from the front of a cell. Its methods report whether
// they found what they are named for.
type cursor struct {
	stamp
	rest string
}

// take passes one byte if it is among chars, and returns it or 0.
func (c *cursor) take(chars string) byte {
	for i := 0; i < len(chars) && c.rest != ""; i++ {
		if c.rest[0] == chars[i] {
			c.rest = c.rest[1:]
			return chars[i]
		}
	}
	return 0
}

func (c *cursor) skip(chars string) {
	for more := true; more; {
		more = c.take(chars) != 0
	}
}

// numeral passes at most limit digits.
func (c *cursor) numeral(limit int) (n numeral) {
	for n.digits < limit && n.digits < len(c.rest) && isDigit(c.rest[n.digits]) {
		n.value = 10*n.value + int(c.rest[n.digits]-'0')
		n.digits++
	}
	c.rest = c.rest[n.digits:]
	return n
}

func isLetter(b byte) bool { return 'a' <= b|0x20 && b|0x20 <= 'z' }

// letters returns the word that comes next, without passing it.
func (c *cursor) letters() string {
	n := 0
	for n < len(c.rest) && isLetter(c.rest[n]) {
		n++
	}
	return c.rest[:n]
}

// word passes one of the words, in any case.
func (c *cursor) word(words ...string) bool {
	next := c.letters()
	for _, word := range words {
		if len(next) == len(word) && strings.EqualFold(next, word) {
			c.rest = c.rest[len(next):]
			return true
		}
	}
	return false
}

var (
	weekdays = strings.Fields("sunday monday tuesday wednesday thursday friday saturday")
	months   = strings.Fields("january february march april may june july august september october november december")
)

// name passes a name or its first three or more letters, and returns its place
// in the list from 1, or 0.
func (c *cursor) name(names []string) int {
	next := c.letters()
	if len(next) < 3 {
		return 0
	}
	for i, name := range names {
		if len(next) <= len(name) && next[0]|0x20 == name[0] && strings.EqualFold(next, name[:len(next)]) {
			c.rest = c.rest[len(next):]
			return i + 1
		}
	}
	return 0
}

// gap is what may stand round a month's name.
const gap = " ,.-/"

func (c *cursor) calendarDate() bool {
	if c.weekday = c.name(weekdays); c.weekday > 0 {
		c.skip(" ,.")
	}
	if month := c.name(months); month > 0 {
		return c.afterMonth(numeral{month, 2})
	}
	if n := countDigits(c.rest); n >= 8 {
		c.date = [3]numeral{c.numeral(4), c.numeral(2), c.numeral(2)}
		return c.date[0].value < 2100 && (n == 8 || n == 12 || n == 14)
	}
	first := c.numeral(4)
	c.word("st", "nd", "rd", "th")
	separator := c.take("-/.")
	c.skip(" ")
	if c.word("of") {
		c.skip(" ")
	}
	if month := c.name(months); month > 0 {
		c.skip(gap)
		if c.date = [3]numeral{first, {month, 2}, c.numeral(4)}; first.digits != 4 {
			c.date[0], c.date[2] = c.date[2], first
		}
		return c.partEnds()
	}
	second := c.numeral(2)
	if separator == 0 || c.take("-/.") != separator {
		return false
	}
	c.skip(" ")
	if c.date = [3]numeral{first, second, c.numeral(4)}; first.digits != 4 {
		c.separator = separator
	}
	if !c.partEnds() {
		return false
	}
	if separator == '.' {
		c.take(".") // as in Korean and Hungarian
	}
	return true
}

// partEnds guards against taking the 14 of "3 Dec 14:05" for a year. Web servers'
// logs do have a colon after a year of four digits.
func (c *cursor) partEnds() bool {
	if c.rest == "" {
		return true
	}
	ahead := cursor{rest: strings.TrimLeft(c.rest, " ")}
	return !isDigit(c.rest[0]) && (c.rest[0] != ':' || countDigits(c.rest[1:]) == 2 && strings.Count(c.rest, ":") >= 3) &&
		(c.date[0].digits == 4 || !ahead.word("am", "pm"))
}

// afterMonth reads the rest of "December 3, 2026", or of "Dec 3 14:05:00 UTC 2026".
func (c *cursor) afterMonth(month numeral) bool {
	c.skip(gap)
	day := c.numeral(2)
	c.word("st", "nd", "rd", "th")
	if c.take(gap) == 0 {
		return false
	}
	c.skip(gap)
	if n := countDigits(c.rest); strings.HasPrefix(c.rest[n:], ":") && n <= 2 {
		space := strings.LastIndexByte(c.rest, ' ')
		year := cursor{rest: c.rest[space+1:]}
		c.date, c.rest = [3]numeral{year.numeral(4), month, day}, c.rest[:max(space, 0)]
		return c.date[0].digits == 4 && year.rest == ""
	}
	c.date = [3]numeral{c.numeral(4), month, day}
	return c.partEnds()
}

func (c *cursor) afterDate() bool {
	if c.take("Tt:_") == 0 {
		if c.skip(" ,"); c.rest == "" {
			return true
		}
		if c.word("at") || strings.HasPrefix(c.rest, "- ") && c.take("-") != 0 || c.take("@") != 0 {
			c.skip(" ")
		}
	}
	return c.timeOfDay() && c.timeZone()
}

// half passes AM or PM, and returns 'a', 'p' or 0.
func (c *cursor) half() byte {
	rest := strings.TrimLeft(c.rest, " ")
	if rest == "" || rest[0]|0x20 != 'a' && rest[0]|0x20 != 'p' {
		return 0
	}
	for _, form := range [...]string{".m.", ". m.", ".m", "m"} {
		if end := 1 + len(form); end <= len(rest) && strings.EqualFold(rest[1:end], form) && (end == len(rest) || !isLetter(rest[end])) {
			c.rest = strings.TrimLeft(rest[end:], " ")
			return rest[0] | 0x20
		}
	}
	return 0
}

func (c *cursor) timeOfDay() bool {
	half := c.half()
	compact := countDigits(c.rest) == 4 || countDigits(c.rest) == 6
	hour := c.numeral(2)
	var parts [2]numeral
	c.step = time.Hour
	separators := ":."
	for i := range parts {
		if compact && countDigits(c.rest) == 0 {
			break
		}
		if !compact {
			// With mixed signs, 14:05.3 would be a spreadsheet's minutes and seconds.
			separator := c.take(separators)
			if separator == 0 {
				break
			}
			separators = separators[strings.IndexByte(separators, separator):][:1]
		}
		if parts[i], c.step = c.numeral(2), c.step/60; parts[i].digits != 2 {
			return false
		}
	}
	minute, second := parts[0].value, parts[1].value
	// A leap second counts as the one before it.
	c.clock = time.Duration(60*minute+min(second, 59)) * time.Second
	if c.step == time.Second && len(c.rest) > 1 && isDigit(c.rest[1]) && c.take(".,") != 0 {
		n := countDigits(c.rest)
		c.clock, c.step, c.rest = c.clock+time.Duration(billionths(c.rest[:n])), time.Millisecond, c.rest[n:]
	}
	if half == 0 {
		half = c.half()
	}
	switch {
	case hour.digits == 0, minute > 59, second > 60, half == 0 && c.step == time.Hour, half == 'a' && hour.value > 12:
		return false
	case half == 'a':
		hour.value %= 12
	case half == 'p' && hour.value < 12:
		hour.value += 12
	}
	c.clock += time.Duration(hour.value) * time.Hour
	return c.clock <= 24*time.Hour
}

func (c *cursor) timeZone() bool {
	if c.skip(" "); c.rest == "" {
		return true
	}
	c.hasOffset = c.word("Z", "UTC", "GMT", "UT")
	sign := c.take("+-")
	if sign != 0 && !c.offsetAfter(sign) {
		return false
	}
	if c.skip(" "); !c.hasOffset {
		c.zone, c.rest = strings.Trim(c.rest, "()[]"), ""
		return c.zone != "" && isLetter(c.zone[0])
	}
	// Go, Java and JavaScript go on to name the zone, which adds nothing to an offset.
	if c.rest != "" && (sign != 0 || c.rest[0] == '[') && zoneRemark.MatchString(c.rest) {
		c.rest = ""
	}
	return true
}

var zoneRemark = regexp.MustCompile(`^(?:\(.+\)|\[.+\]|(?:[A-Z][A-Za-z]{2,4}|[-+]\d{2,4})(?: m=[-+][\d.]+)?)$`)

func (c *cursor) offsetAfter(sign byte) bool {
	hours := c.numeral(2 - countDigits(c.rest)%2)
	colon := c.take(":") != 0
	minutes := c.numeral(2)
	if c.offset, c.hasOffset = 60*(60*hours.value+minutes.value), true; sign == '-' {
		c.offset = -c.offset
	}
	return hours.digits > 0 && hours.value <= 14 && minutes.value < 60 && (minutes.digits == 2 || minutes.digits == 0 && !colon) && countDigits(c.rest) == 0
}
