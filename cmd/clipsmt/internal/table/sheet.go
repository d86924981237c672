package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

var errEmpty = errors.New("the file is empty; it needs a header and rows below it")

// A sheet is one reading of a file as a header with rows below it. It keeps no
// row, so each call of eachRow is a pass over the file.
type sheet struct {
	reading textfile.Reading
	header  header
	// Every row must be as wide as the first.
	firstLine, width int
	// reached is the last line whose cells were in their columns.
	reached int
	// footnotes counts the lines of one cell below the last row.
	footnotes int
	footnote  sighting
}

// locate finds the header, and returns the position of each named column. That
// of an empty name is -1.
func (s *sheet) locate(names ...string) ([]int, error) {
	const headBytes = 2 * maxRowBytes
	head, err := io.ReadAll(io.LimitReader(s.reading.Text(nil), headBytes))
	switch {
	case err != nil:
		return nil, err
	case len(head) == headBytes:
		head = head[:bytes.LastIndexByte(head, '\n')+1]
	case len(bytes.TrimSpace(head)) == 0:
		return nil, errEmpty
	}
	wanted := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == "" })
	if s.header = findHeader(head, wanted); len(s.header.names) == 0 {
		return nil, errorAt(1, "there is no header in the first %d lines, or it is over %d MiB; begin the file with the columns' names", maxTitleLines, maxRowBytes>>20)
	}
	positions := slices.Repeat([]int{-1}, len(names))
	for i, name := range names {
		if name == "" {
			continue
		}
		if positions[i], err = s.header.column(name); err != nil {
			return nil, err
		}
	}
	return positions, nil
}

// belowHeader starts a pass at the line after the header.
func (s *sheet) belowHeader(progress textfile.Progress) (*records, error) {
	text := bufio.NewReader(s.reading.Text(progress))
	for line := 1; line < s.header.line; line++ {
		if _, err := text.ReadBytes('\n'); err != nil {
			return nil, err
		}
	}
	rows := newRecords(text, s.header.delimiter, s.header.line)
	_, _, err := rows.next()
	return rows, err
}

// eachRow calls visit with every row, until it fails. The next call reuses cells.
func (s *sheet) eachRow(progress textfile.Progress, visit func(cells []string, line int) error) error {
	rows, err := s.belowHeader(progress)
	if err != nil {
		return err
	}
	s.firstLine, s.footnotes = 0, 0
	// A lone cell is a footnote if no row follows, and a damaged row otherwise.
	var damaged error
	for {
		cells, line, err := rows.next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case filled(cells) == 0, s.repeatsHeader(cells):
			continue
		}
		err = s.checkWidth(cells, line)
		if err != nil && len(cells) == 1 && s.firstLine > 0 && !strings.ContainsAny(cells[0], ",;\t|") {
			if s.footnotes++; damaged == nil {
				damaged, s.footnote = err, sighting{line, cells[0]}
			}
			continue
		}
		if damaged != nil {
			return damaged
		}
		if err == nil {
			s.reached = line
			err = visit(cells, line)
		}
		if err != nil {
			return err
		}
	}
}

// repeatsHeader allows for files that were joined end to end.
func (s *sheet) repeatsHeader(cells []string) bool {
	return len(cells) >= len(s.header.names) && slices.Equal(cells[:len(s.header.names)], s.header.names)
}

// checkWidth refuses a row whose cells may have slid into other columns.
func (s *sheet) checkWidth(cells []string, line int) error {
	want, model := len(s.header.names), "the header"
	fits := len(cells) >= want && filled(cells) <= want
	if fits && s.firstLine == 0 {
		s.firstLine, s.width = line, len(cells)
	}
	if fits && len(cells) == s.width {
		return nil
	}
	if fits {
		want, model = s.width, fmt.Sprintf("line %d", s.firstLine)
	}
	cure := "complete the row, or remove it"
	if len(cells) > want {
		cure = fmt.Sprintf("put quotes round any cell that has a %q, and name every column", s.header.delimiter)
	}
	return errorAt(line, "the number of cells is %d, but %s has %d; %s", len(cells), model, want, cure)
}
