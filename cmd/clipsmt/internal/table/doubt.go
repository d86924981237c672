package table

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"unicode"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A Doubt is a sign that a file, though it can be read, is not what the options say.
type Doubt struct {
	// Line is 0 if the doubt is about no one line.
	Line int
	// Cause and Cure are clauses in lower case.
	Cause, Cure string
	// Grave says that the result would probably be wrong.
	Grave bool
}

func (d Doubt) String() string {
	if d.Line > 0 {
		return fmt.Sprintf("line %d: %s; %s", d.Line, d.Cause, d.Cure)
	}
	return d.Cause + "; " + d.Cure
}

// These limits keep the search for doubts in memory that does not grow with the file.
const (
	maxWatchedColumns = 500
	maxCensusValues   = 50
	maxFollowedKeys   = 20_000
)

// A heading is one column of a header.
type heading struct {
	at   int
	name string
	// key is the name's letters and digits in lower case, so that "$Event Name" is "eventname".
	key string
}

func keyOf(text string) string { return strings.Join(wordsOf(text), "") }

func wordsOf(text string) []string {
	return strings.FieldsFunc(fold(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// isOneOf takes keys with spaces between them.
func isOneOf(key, keys string) bool { return slices.Contains(strings.Fields(keys), key) }

// others returns the columns that are at none of the positions.
func (h header) others(positions ...int) (columns []heading) {
	for at, name := range h.names[:min(len(h.names), maxWatchedColumns)] {
		if !slices.Contains(positions, at) {
			columns = append(columns, heading{at, trim(name), keyOf(name)})
		}
	}
	return columns
}

// A census counts the rows that have each of a column's first few values.
type census struct {
	heading
	counts map[string]*int64
	// more says that there were other values. Only a census that is kept goes on counting after that.
	more, kept bool
}

func newCensus(c heading, kept bool) *census {
	return &census{heading: c, counts: map[string]*int64{}, kept: kept}
}

func (c *census) add(cells []string) {
	if c.more && !c.kept {
		return
	}
	cell := withoutFormula(trim(cells[c.at]))
	switch n := c.counts[cell]; {
	case n != nil:
		*n++
	case len(c.counts) < maxCensusValues:
		c.counts[strings.Clone(cell)] = new(int64(1))
	default:
		c.more = true
	}
}

// A value is one of a census's, with the spellings that differ from it only in case or spacing.
type value struct {
	text string
	rows int64
}

// values returns the commonest first.
func (c *census) values() (all []value) {
	for text, n := range c.counts {
		if i := slices.IndexFunc(all, func(v value) bool { return fold(v.text) == fold(text) }); i >= 0 {
			all[i] = value{min(all[i].text, text), all[i].rows + *n}
		} else {
			all = append(all, value{text, *n})
		}
	}
	slices.SortFunc(all, func(a, b value) int { return cmp.Or(cmp.Compare(b.rows, a.rows), cmp.Compare(a.text, b.text)) })
	return all
}

// list names the first values, each with its number of rows.
func list(values []value) string {
	const shown = 5
	var parts []string
	for _, v := range values[:min(len(values), shown)] {
		parts = append(parts, fmt.Sprintf("%s (%s)", quote(v.text), display.Count(v.rows)))
	}
	if len(values) > shown {
		parts = append(parts, "and more")
	}
	return strings.Join(parts, ", ")
}

// A recurrence counts the rows that share a key. It follows only the first keys that it is given.
type recurrence struct {
	first map[uint64]occurrence
	// repeats counts the rows after the first of their key, and alike those of them that have its value.
	repeats, alike int64
	// line is that of the first repeat, and earlier that of the row which it repeats.
	line, earlier int
}

// An occurrence is a row. One that has the id of its key's first row is a copy of that, and no repeat. 0 is no id.
type occurrence struct {
	line  int
	id    uint64
	value float64
}

var seed = maphash.MakeSeed()

func hash[T comparable](v T) uint64 { return maphash.Comparable(seed, v) }

// add reports whether the row is the first of a key that is now followed.
func (r *recurrence) add(key uint64, o occurrence) bool {
	first, seen := r.first[key]
	switch {
	case !seen && len(r.first) < maxFollowedKeys:
		if r.first == nil {
			r.first = map[uint64]occurrence{}
		}
		r.first[key] = o
		return true
	case seen && (o.id == 0 || o.id != first.id):
		if r.repeats++; o.value == first.value {
			r.alike++
		}
		if r.line == 0 {
			r.line, r.earlier = o.line, first.line
		}
	}
	return false
}

func (r *recurrence) keys() int64 { return int64(len(r.first)) }

func (r *recurrence) rows() int64 { return r.keys() + r.repeats }

// describe takes what the keys are, in the plural.
func (r *recurrence) describe(keys string) string {
	return fmt.Sprintf("%s rows have only %s different %s (lines %d and %d share one)", display.Count(r.rows()), display.Count(r.keys()), keys, r.earlier, r.line)
}
