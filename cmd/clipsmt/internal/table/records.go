package table

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
)

var errLongRow = errors.New("row too long")

// records splits text into rows of cells, each within maxRowBytes.
type records struct {
	text      io.Reader
	firstLine int
	csv       *csv.Reader
	// window has what csv was given from the offset base on, which is never past
	// start, where its row began. lines counts the line ends before base.
	window      []byte
	base, start int64
	lines       int
	// failure is why csv was given no more, unless the text ended.
	failure error
	// again is the buffer for reading a row a second time.
	again bufio.Reader
}

func newRecords(text io.Reader, delimiter rune, firstLine int) *records {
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
	if past := r.window[:r.start-r.base]; len(past) > 0 {
		r.lines += bytes.Count(past, []byte("\n"))
		r.window, r.base = r.window[:copy(r.window, r.window[len(past):])], r.start
	}
	room := maxRowBytes - len(r.window)
	n, err := r.text.Read(p[:min(len(p), max(room, 1))])
	if n > room {
		n, err = 0, errLongRow
	}
	if err != nil && !errors.Is(err, io.EOF) {
		r.failure = err
	}
	r.window = append(r.window, p[:n]...)
	return n, err
}

// next returns a row and the line on which it begins, or io.EOF. The following
// call reuses the slice.
func (r *records) next() (cells []string, line int, err error) {
	r.start = r.csv.InputOffset()
	cells, err = r.csv.Read()
	if err == nil {
		line, _ = r.csv.FieldPos(0)
		return cells, r.firstLine - 1 + line, nil
	}
	if errors.Is(err, io.EOF) {
		return nil, 0, io.EOF
	}
	if errors.Is(r.failure, errLongRow) {
		line = r.firstLine + r.lines
		return nil, line, errorAt(line, "the row is over the limit of %d MiB; look for a quote that is never closed", maxRowBytes>>20)
	}
	parseErr, ok := errors.AsType[*csv.ParseError](err)
	if !ok || r.failure != nil {
		return nil, 0, cmp.Or(r.failure, err)
	}
	line = r.firstLine - 1 + parseErr.StartLine
	// A quote within a cell, as in 5" screen, is plain text. Only this line is
	// read leniently, so that a quote left open cannot swallow the rows below.
	if errors.Is(err, csv.ErrBareQuote) && parseErr.StartLine == parseErr.Line {
		r.again.Reset(bytes.NewReader(r.window[r.start-r.base : r.csv.InputOffset()-r.base]))
		lenient := newCSV(&r.again, r.csv.Comma)
		lenient.LazyQuotes = true
		if cells, err = lenient.Read(); err == nil {
			return cells, line, nil
		}
	}
	return nil, line, errorAt(line, `a quoted cell is not closed, or has text after its closing quote; write a quote inside one as ""`)
}

// A lineError lacks the file's name, which inFile puts in front.
type lineError struct {
	line    int
	message string
}

func (e lineError) Error() string { return fmt.Sprintf("%d: %s", e.line, e.message) }

func errorAt(line int, format string, args ...any) error {
	return lineError{line, fmt.Sprintf(format, args...)}
}

func inFile(name string, err error) error {
	if errors.As(err, new(lineError)) {
		return fmt.Errorf("%s:%w", name, err)
	}
	return fmt.Errorf("%s: %w", name, err)
}
