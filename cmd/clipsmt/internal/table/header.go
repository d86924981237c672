package table

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"
)

var delimiters = []rune{',', ';', '\t', '|'}

// A header is a row that may name the columns.
type header struct {
	names     []string // without any empty ones at the end
	line      int
	delimiter rune
}

// findHeader returns the first row that has all the wanted columns under some
// delimiter. Failing that it returns the likeliest, for the error to quote.
func findHeader(text []byte, wanted []string) (best header) {
	bestFound := -1
	for line, tried := 1, 0; len(text) > 0 && tried < maxTitleLines; line++ {
		first, rest, _ := bytes.Cut(text, []byte("\n"))
		if len(bytes.TrimSpace(first)) == 0 {
			text = rest
			continue
		}
		tried++
		for _, delimiter := range delimiters {
			// Each line gets a fresh reader, so that a quote in a title harms nothing.
			h := header{line: line, delimiter: delimiter}
			cells, _, err := newRecords(bytes.NewReader(text), delimiter, line).next()
			if err != nil {
				continue
			}
			h.names = slices.Clone(cells[:filled(cells)])
			found := 0
			for _, name := range wanted {
				found += min(1, len(h.matches(name)))
			}
			if found == len(wanted) {
				return h
			}
			if found > bestFound || found == bestFound && len(h.names) > len(best.names) {
				best, bestFound = h, found
			}
		}
		text = rest
	}
	return best
}

// matches prefers the columns that are spelt exactly as name is.
func (h header) matches(name string) (columns []int) {
	for _, spell := range []func(string) string{trim, fold, letters} {
		want := spell(name)
		for i, have := range h.names {
			if want != "" && spell(have) == want {
				columns = append(columns, i)
			}
		}
		if len(columns) > 0 {
			break
		}
	}
	return columns
}

func (h header) column(name string) (int, error) {
	switch columns := h.matches(name); len(columns) {
	case 0:
		return 0, errorAt(h.line, "no column is named %s; %sthe header has %s", quote(name), suggest(name, h.names), quoteAll(h.names))
	case 1:
		return columns[0], nil
	default:
		return 0, errorAt(h.line, "columns %d and %d are both named %s; rename one", columns[0]+1, columns[1]+1, quote(name))
	}
}

// filled returns the number of cells up to the last that is not empty.
func filled(cells []string) int {
	n := len(cells)
	for n > 0 && trim(cells[n-1]) == "" {
		n--
	}
	return n
}

func trim(s string) string {
	if s == "" || visibleASCII(s[0]) && visibleASCII(s[len(s)-1]) {
		return s
	}
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r) })
}

func visibleASCII(b byte) bool { return ' ' < b && b <= '~' }

// fold drops the differences that a reader of the file would not see or mind.
func fold(s string) string {
	return strings.ToLower(norm.NFC.String(width.Fold.String(strings.Join(strings.Fields(trim(s)), " "))))
}

var separators = strings.NewReplacer(" ", "", "_", "", "-", "")

// letters makes "Retention 7" and "retention_7" one name.
func letters(s string) string { return separators.Replace(fold(s)) }

const maxQuoted = 60

func suggest(word string, known []string) (hint string) {
	least := max(2, len(word)/3) + 1
	for _, k := range known {
		if len(k) > 4*maxQuoted {
			continue
		}
		if d := levenshtein.ComputeDistance(fold(word), fold(k)); d < least && d < len(k) {
			hint, least = fmt.Sprintf("did you mean %s? ", quote(trim(k))), d
		}
	}
	return hint
}

// quote makes a cell safe and short enough for a message.
func quote(s string) string {
	if short := fmt.Sprintf("%.*s", maxQuoted, s); short != s {
		return strconv.Quote(short) + "..."
	}
	return strconv.Quote(s)
}

const maxListed = 20

func quoteAll(words []string) string {
	var quoted []string
	for _, word := range words[:min(len(words), maxListed)] {
		quoted = append(quoted, quote(trim(word)))
	}
	if len(words) > maxListed {
		quoted = append(quoted, "and more")
	}
	return strings.Join(quoted, ", ")
}
