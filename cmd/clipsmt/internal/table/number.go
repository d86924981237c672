package table

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// A Mark separates a number's whole part from its decimals.
type Mark string

// The decimal marks.
const (
	Point Mark = "point"
	Comma Mark = "comma"
)

// truths has the words that spreadsheets write in their commoner languages.
var truths = map[string]float64{
	"true": 1, "t": 1, "yes": 1, "y": 1, "wahr": 1, "vrai": 1, "verdadero": 1, "verdadeiro": 1, "vero": 1, "waar": 1,
	"false": 0, "f": 0, "no": 0, "n": 0, "falsch": 0, "faux": 0, "falso": 0, "onwaar": 0,
}

// missing reports whether a trimmed cell is empty, as R, pandas, Excel or a database writes that.
func missing(cell string) bool {
	if len(cell) > len("null") {
		return false
	}
	switch strings.ToLower(cell) {
	case "", "na", "n/a", "#n/a", "<na>", "nan", "null", `\n`:
		return true
	}
	return false
}

// A notation is one way to write numbers.
type notation struct {
	decimal, group string
	shape          *regexp.Regexp
	// plain rewrites a number of that shape for strconv.
	plain *strings.Replacer
}

func newNotation(decimal, group string) notation {
	const spaces = " \u00a0\u202f\u2009'’"
	swaps := []string{decimal, "."}
	for _, r := range group + spaces {
		swaps = append(swaps, string(r), "")
	}
	whole := `\d+|[1-9]\d{0,2}(?:[` + group + `]\d{3})+|[1-9]\d{0,2}(?:[` + spaces + `]\d{3})+`
	if group == "," {
		whole += `|[1-9]\d?(?:,\d\d)+,\d{3}` // India's 12,34,567
	}
	return notation{
		decimal, group,
		regexp.MustCompile(`^[-+]?(?:(?:` + whole + `)(?:[` + decimal + `]\d*)?|[` + decimal + `]\d+)(?:[eE][-+]?\d+)?$`),
		strings.NewReplacer(swaps...),
	}
}

var pointNotation, commaNotation = newNotation(".", ","), newNotation(",", ".")

func (n notation) parse(s string) (v float64, ok bool) {
	// Most cells are bare digits with at most one mark, and need no pattern.
	whole, decimals, marked := strings.Cut(strings.TrimPrefix(s, "-"), n.decimal)
	if !allDigits(whole) || marked && !allDigits(decimals) {
		whole, decimals, _ = strings.Cut(strings.TrimPrefix(s, "-"), n.group)
		if allDigits(whole) && allDigits(decimals) && len(decimals) != 3 || !n.shape.MatchString(s) {
			return 0, false
		}
		s = n.plain.Replace(s)
	} else if marked {
		s = strings.Replace(s, n.decimal, ".", 1)
	}
	v, _ = strconv.ParseFloat(s, 64) // out of range is infinite, which the caller refuses
	return v, true
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

// countDigits returns how many digits s begins with.
func countDigits(s string) (n int) {
	for n < len(s) && isDigit(s[n]) {
		n++
	}
	return n
}

func allDigits(s string) bool { return s != "" && countDigits(s) == len(s) }

// A sighting is a cell that a message may quote. Line 0 means none.
type sighting struct {
	line int
	cell string
}

func (s sighting) String() string { return fmt.Sprintf("%s on line %d", quote(s.cell), s.line) }

func (s *sighting) keepFirst(line int, cell string) {
	if s.line == 0 {
		*s = sighting{line, cell}
	}
}

// A numbers reads one column. Whether 1,234 is above a thousand depends on the
// other cells, so it gives both readings until it has seen them all.
type numbers struct {
	name  string
	given Mark
	// The first cells that need a point, need a comma, and differ by the mark.
	point, comma, either sighting
	// grouped is the first of the last sort that has a comma.
	grouped  sighting
	currency sighting
}

// read takes a cell that is not missing.
func (c *numbers) read(line int, cell string) (byPoint, byComma float64, err error) {
	if !isDigit(cell[len(cell)-1]) {
		if v, ok := truths[strings.ToLower(cell)]; ok {
			return v, v, nil
		}
	}
	digits, symbol := digitsOf(cell)
	byPoint, pointOK := pointNotation.parse(digits)
	byComma, commaOK := commaNotation.parse(digits)
	switch {
	case !pointOK && !commaOK:
		return 0, 0, errorAt(line, "column %s has %s, which is not a number, true/false or yes/no; correct the cell, or empty it", quote(c.name), quote(cell))
	case c.given == Point && !pointOK, c.given == Comma && !commaOK:
		return 0, 0, errorAt(line, "column %s has %s, which is not a number with a decimal %s; correct the cell or --decimal", quote(c.name), quote(cell), c.given)
	case max(math.Abs(byPoint), math.Abs(byComma)) > maxNumber:
		return 0, 0, errorAt(line, "column %s has %s, which is beyond ±1e15; use a larger unit", quote(c.name), quote(cell))
	case !commaOK:
		c.point.keepFirst(line, cell)
	case !pointOK:
		c.comma.keepFirst(line, cell)
	case byPoint != byComma:
		c.either.keepFirst(line, cell)
		if strings.Contains(cell, ",") {
			c.grouped.keepFirst(line, cell)
		}
	}
	if symbol != "" {
		if c.currency.keepFirst(line, symbol); c.currency.cell != symbol {
			return 0, 0, errorAt(line, "column %s has %s, but line %d is in %s; convert it to one currency", quote(c.name), quote(cell), c.currency.line, c.currency.cell)
		}
	}
	return byPoint, byComma, nil
}

// digitsOf returns what is left of a cell for a notation to read, and its currency.
func digitsOf(cell string) (digits, symbol string) {
	if !isASCII(cell) {
		cell = width.Fold.String(cell)
	}
	return cutCurrency(leadingMinus(cell))
}

// numeric reports whether a cell has the form of a number, fit for its column or not.
func numeric(cell string) bool {
	digits, _ := digitsOf(cell)
	_, byPoint := pointNotation.parse(digits)
	_, byComma := commaNotation.parse(digits)
	return byPoint || byComma
}

// leadingMinus rewrites the negatives of typesetters and accountants: −5, (5) and 5-.
func leadingMinus(cell string) string {
	if strings.HasPrefix(cell, "(") && strings.HasSuffix(cell, ")") {
		return "-" + cell[1:len(cell)-1]
	}
	if digits, ok := strings.CutSuffix(cell, "-"); ok {
		return "-" + digits
	}
	return strings.Replace(cell, "−", "-", 1)
}

// cutCurrency takes the symbol off $5, -$5 or 5 €.
func cutCurrency(cell string) (digits, symbol string) {
	at := strings.IndexFunc(cell, func(r rune) bool { return r == '$' || r > unicode.MaxASCII && unicode.Is(unicode.Sc, r) })
	if at < 0 {
		return cell, ""
	}
	_, size := utf8.DecodeRuneInString(cell[at:])
	symbol = cell[at : at+size]
	before, after := trim(cell[:at]), trim(cell[at+len(symbol):])
	if after != "" && before != "" && before != "-" {
		return cell, ""
	}
	return before + after, symbol
}

// mark settles the decimal mark, once every cell has been read.
func (c *numbers) mark(delimiter rune) (Mark, error) {
	doubt := c.either
	if delimiter == ',' {
		doubt = c.grouped // where commas part the cells, 1.234 is a decimal
	}
	switch {
	case c.point.line > 0 && c.comma.line > 0:
		return "", errorAt(c.comma.line, "column %s has %s with a decimal comma, but line %d has %s with a decimal point; use one mark throughout",
			quote(c.name), quote(c.comma.cell), c.point.line, quote(c.point.cell))
	case c.given == Comma, c.comma.line > 0:
		return Comma, nil
	case c.given == Point, c.point.line > 0, doubt.line == 0:
		return Point, nil
	}
	return "", errorAt(doubt.line, "column %s has %s, whose mark may stand for thousands or decimals; name the decimal mark with --decimal point or --decimal comma",
		quote(c.name), quote(doubt.cell))
}
