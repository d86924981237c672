package table

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
)

var errLongRow = errors.New("row too long")

// records splits text into rows of cells, each within maxRowBytes.
type records struct {
	text      []byte
	firstLine int
	csv       *csv.Reader
	// served is how much of text csv has been given, and start is where its row began.
	served, start int
}

func newRecords(text []byte, delimiter rune, firstLine int) *records {
	r := &records{text: text, firstLine: firstLine}
	r.csv = newCSV(r, delimiter)
	return r
}

func newCSV(r io.Reader, delimiter rune) *csv.Reader {
	c := csv.NewReader(r)
	c.Comma = delimiter
	c.FieldsPerRecord = -1
	c.TrimLeadingSpace = delimiter != '\t' // there it would swallow empty cells
	c.ReuseRecord = true
	return c
}

// Read feeds the CSV reader, which has no limit of its own and takes some forty
// bytes of memory for each delimiter in a row.
func (r *records) Read(p []byte) (int, error) {
	end := min(len(r.text), r.start+maxRowBytes)
	switch {
	case r.served == len(r.text):
		return 0, io.EOF
	case r.served >= end:
		return 0, errLongRow
	}
	n := copy(p, r.text[r.served:end])
	r.served += n
	return n, nil
}

// next returns a row and the line on which it begins, or io.EOF. The following
// call reuses the slice.
func (r *records) next() (cells []string, line int, err error) {
	r.start = int(r.csv.InputOffset())
	cells, err = r.csv.Read()
	if err == nil {
		line, _ = r.csv.FieldPos(0)
		return cells, r.firstLine - 1 + line, nil
	}
	if errors.Is(err, io.EOF) {
		return nil, 0, io.EOF
	}
	parseErr, ok := errors.AsType[*csv.ParseError](err)
	if !ok || r.served < len(r.text) && int(r.csv.InputOffset()) >= r.start+maxRowBytes {
		line = r.firstLine + bytes.Count(r.text[:r.start], []byte("\n"))
		return nil, line, errorAt(line, "the row is over the limit of %d MiB; look for a quote that is never closed", maxRowBytes>>20)
	}
	line = r.firstLine - 1 + parseErr.StartLine
	// A quote within a cell, as in 5" screen, is plain text. Only this line is
	// read leniently, so that a quote left open cannot swallow the rows below.
	if errors.Is(err, csv.ErrBareQuote) && parseErr.StartLine == parseErr.Line {
		lenient := newCSV(bytes.NewReader(r.text[r.start:r.csv.InputOffset()]), r.csv.Comma)
		lenient.LazyQuotes = true
		if cells, err = lenient.Read(); err == nil {
			return cells, line, nil
		}
	}
	return nil, line, errorAt(line, `a quoted cell is not closed, or has text after its closing quote; write a quote inside one as ""`)
}

// errorAt leaves the file's name for parse to put in front.
func errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%d: %s", line, fmt.Sprintf(format, args...))
}
