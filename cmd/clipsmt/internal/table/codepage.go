package table

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

// agree returns the result that is the same in all readings that give one. If
// none does, the error is that of the reading that came furthest.
func agree[T Table | eventScan](readings []textfile.Reading, read func(*sheet) (*T, error), same func(a, b *T) bool) (*T, error) {
	var found *T
	var failure error
	furthest := -1
	for _, r := range readings {
		s := &sheet{reading: r}
		result, err := read(s)
		switch {
		case err != nil:
			if s.reached > furthest {
				failure, furthest = err, s.reached
			}
		case found != nil && !same(found, result):
			return nil, errorAt(s.header.line, "the file is not in Unicode, and a | in it may part two cells or be half of a character; save it as UTF-8")
		case s.header.delimiter != '|':
			return result, nil // the readings differ only in where a | is
		default:
			found = result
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
	for i := range len(s) {
		if s[i] > unicode.MaxASCII {
			return false
		}
	}
	return true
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
