package table

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

const (
	// spreadsheetDigits is how many digits of a number a spreadsheet keeps.
	spreadsheetDigits = 15
	// firstInexact is 2^53, from which on a float cannot hold every integer.
	firstInexact = "9007199254740992"
)

var (
	// A hexadecimal id such as 12e345 has neither a mark nor a plus.
	scientific = regexp.MustCompile(`^-?\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+$`)
	thousands  = regexp.MustCompile(`^-?[1-9]\d{0,2}(?:[,. '’\x{a0}\x{202f}]\d{3})+(?:[.,]00?)?$`)
)

// An ids reads a column of ids, which must come out as the app would send them.
// Tools that take ids for numbers rewrite them, and only the whole column shows that.
type ids struct {
	name    string
	guessed bool
	// The first cells like 123, 1234, 1234.0, 1,234, 1.234 and 12.5, and the first of any other sort.
	short, long, float, commas, grouped, decimal, text sighting
	// The first cells like NULL and '00123, and the first float too large to be exact.
	null, guarded, inexact sighting
	// rounded is the first number with only zeros past a spreadsheet's digits.
	// zeros counts all such zeros, and unrounded says that some number has other digits there.
	rounded   sighting
	zeros     int
	unrounded bool

	dropDecimals, dropCommas bool
}

// bare takes off what only tells a spreadsheet that a cell is text.
func bare(cell string) (id string, guarded bool) {
	if digits, ok := strings.CutPrefix(cell, "'"); ok && allDigits(digits) {
		return digits, true
	}
	return withoutFormula(cell), false
}

func (c *ids) check(line int, cell string) error {
	if noID(cell) {
		if cell != "" {
			c.null.keepFirst(line, cell)
		}
		return nil
	}
	if !isASCII(cell) && (c.guessed || strings.ContainsRune(cell, textfile.Unread)) {
		return errorAt(line, "column %s has %s, whose letters are not certain, and an id must be exact; export the file again in UTF-8", quote(c.name), quote(cell))
	}
	id, guarded := bare(cell)
	if guarded {
		c.guarded.keepFirst(line, cell)
	}
	number := strings.TrimPrefix(id, "-")
	whole := number[:countDigits(number)]
	switch rest := number[len(whole):]; {
	case id == "":
	case whole == "":
		c.text.keepFirst(line, cell)
	case rest == "":
		c.addInteger(line, cell, whole)
	case len(whole) == 1 && scientific.MatchString(id):
		return c.lostDigits(sighting{line, cell})
	case rest == ".0" || rest == ",0" || rest == ".00" || rest == ",00":
		c.float.keepFirst(line, cell)
		if len(whole) > len(firstInexact) || len(whole) == len(firstInexact) && whole >= firstInexact {
			c.inexact.keepFirst(line, cell)
		}
	case len(whole) <= 3 && c.text.line == 0 && thousands.MatchString(id):
		if strings.Trim(rest, ",0123456789") == "" {
			c.commas.keepFirst(line, cell)
		} else {
			c.grouped.keepFirst(line, cell)
		}
	case rest[0] == '.' && allDigits(rest[1:]):
		c.decimal.keepFirst(line, cell)
	default:
		c.text.keepFirst(line, cell)
	}
	return nil
}

func (c *ids) addInteger(line int, cell, digits string) {
	if len(digits) <= 3 {
		c.short.keepFirst(line, cell)
		return
	}
	c.long.keepFirst(line, cell)
	if len(digits) > spreadsheetDigits && !c.unrounded {
		c.rounded.keepFirst(line, cell)
		c.zeros += len(digits) - spreadsheetDigits
		c.unrounded = strings.Trim(digits[spreadsheetDigits:], "0") != ""
	}
}

func (c *ids) lostDigits(s sighting) error {
	return errorAt(s.line, "column %s has %s, an id that was taken for a number and may have lost digits; export the file again with that column as text", quote(c.name), quote(s.cell))
}

// earliest returns the first of the cells that were seen, if any was.
func earliest(cells ...sighting) (first sighting) {
	for _, s := range cells {
		if s.line > 0 && (first.line == 0 || s.line < first.line) {
			first = s
		}
	}
	return first
}

func (c *ids) settle() error {
	// Beside 1.5, the id 1.0 is meant as it is written.
	if c.float.line > 0 && c.decimal.line == 0 {
		if other := earliest(c.short, c.long, c.commas, c.grouped, c.text); other.line > 0 {
			return errorAt(c.float.line, "column %s has %s, but also %s, so the decimals may or may not be part of the id; export the file again with that column as text",
				quote(c.name), quote(c.float.cell), other)
		}
		if c.inexact.line > 0 {
			return c.lostDigits(c.inexact)
		}
		c.dropDecimals = true
	}
	c.dropCommas = c.commas.line > 0 && earliest(c.long, c.grouped, c.decimal, c.text).line == 0
	return nil
}

func (c *ids) notes() (notes []string) {
	for _, s := range []sighting{c.null, c.guarded, c.float, c.commas} {
		if id := c.read(s.cell); id != s.cell {
			notes = append(notes, fmt.Sprintf("in column %s, cells such as %s were read as %s", quote(c.name), s, describeID(id)))
		}
	}
	if s := earliest(c.commas, c.grouped); s.line > 0 && !c.dropCommas && earliest(c.decimal, c.text).line == 0 {
		notes = append(notes, fmt.Sprintf("in column %s, ids such as %s were kept as written; if the app sends them with no thousands marks, export that column as text", quote(c.name), s))
	}
	// Six zeros come by chance once in a million files.
	if c.zeros >= 6 && !c.unrounded {
		notes = append(notes, fmt.Sprintf("in column %s, every long id, such as %s, has only zeros after %d digits; if a spreadsheet rounded them, export that column as text", quote(c.name), c.rounded, spreadsheetDigits))
	}
	return notes
}

func describeID(id string) string {
	if id == "" {
		return "empty"
	}
	return quote(id)
}

// read takes a cell of a column that has been settled.
func (c *ids) read(cell string) string {
	if noID(cell) {
		return ""
	}
	id, _ := bare(cell)
	switch {
	case c.dropDecimals:
		return strings.TrimRight(strings.TrimRight(id, "0"), ".,")
	case c.dropCommas:
		return strings.ReplaceAll(id, ",", "")
	}
	return id
}
