package table

import (
	"fmt"
	"reflect"
	"strings"
	"unicode"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

// parseReadings returns the table on which all readings that make one agree. If
// none does, the error is that of the reading that came furthest.
func parseReadings(readings []textfile.Reading, q Query) (*Table, error) {
	var found *Table
	var failure error
	furthest := -1
	for _, r := range readings {
		p, err := parse(r, q)
		switch {
		case err != nil:
			if p.reached > furthest {
				failure, furthest = err, p.reached
			}
		case found != nil && !reflect.DeepEqual(found, &p.table):
			return nil, errorAt(p.header.line, "the file is not in Unicode, and a | in it may part two cells or be half of a character; save it as UTF-8")
		case p.header.delimiter != '|':
			return &p.table, nil // the readings differ only in where a | is
		default:
			found = &p.table
		}
	}
	switch {
	case found != nil:
		return found, nil
	case readings[0].Guessed && !isASCII(failure.Error()):
		return nil, fmt.Errorf("%w (the file is not in Unicode, so its letters may be misread: save it as UTF-8)", failure)
	}
	return nil, failure
}

func unreadable(line int, column, cell string) error {
	return errorAt(line, "column %s has %s, which cannot be read", quote(column), quote(cell))
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII })
}

// garbled reports whether a cell of a file in a code page is not Western text.
// A word of another script can be too short to show that in the file as a whole,
// but it comes out as accents and signs with no plain letter among them.
func garbled(cell string) bool {
	if strings.ContainsRune(cell, textfile.Unread) {
		return true
	}
	odd := 0
	for _, r := range cell {
		switch {
		case r <= unicode.MaxASCII && unicode.IsLetter(r):
			return false
		case r > unicode.MaxASCII && !unicode.In(r, unicode.Sc, unicode.Zs, unicode.Pd):
			odd++
		}
	}
	return odd > 1 && !strings.ContainsAny(cell, "0123456789")
}
