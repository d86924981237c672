package table

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc64"
	"io"
	"iter"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

// An EventQuery says what to read from a log of events.
type EventQuery struct {
	// Unit and Time name columns. So do Value and ID, which are optional.
	Unit, Time, Value, ID string
	// Attributes names more columns, which are returned as text. Amounts names more that are read as Value is.
	Attributes, Amounts []string
	// Where picks the rows. Each column in it must have one of its values there. Other rows are not checked.
	Where []Condition
	// Decimal is the decimal mark of Value and Amounts. Default: worked out from each column.
	Decimal Mark
	// Zone is that of times that name none. Default: UTC.
	Zone *time.Location
	// Order is that of dates such as 3/12/2026. Default: worked out.
	Order DateOrder
}

// Validate reports what is wrong with the query whatever the file holds.
func (q EventQuery) Validate() error {
	switch {
	case trim(q.Unit) == "" || trim(q.Time) == "":
		return errors.New("name the unit and time columns")
	case slices.Contains(q.Attributes, ""), slices.Contains(q.Amounts, ""):
		return errors.New("an attribute's column has no name")
	case slices.ContainsFunc(q.Where, func(c Condition) bool { return trim(c.Column) == "" }):
		return errors.New("--where names no column; write it as COLUMN=VALUE")
	case q.Order != "" && !slices.Contains(dateOrders[:], q.Order):
		return fmt.Errorf("the date order is %s; it must be dmy, mdy or ymd", quote(string(q.Order)))
	}
	return nil
}

// An Event is one row.
type Event struct {
	Line int
	// Unit and ID are "" if the cell is empty, or has a placeholder such as NULL.
	Unit, ID string
	// At is in UTC, and zero if the cell is empty or NULL. The event lies in
	// [At, At+Span), which is as exact as the cell is: from a millisecond to a day.
	At   time.Time
	Span time.Duration
	// Value is 0 without a Value column, and NaN if the cell is empty or NULL.
	Value float64
	// Attributes and Amounts follow those of the query. The next Event reuses the slices.
	Attributes []string
	Amounts    []float64

	cells []string
}

// An EventFile is a log of events in which every row has been checked.
type EventFile struct {
	// Rows is how many events All yields, and Filtered how many more rows the query's Where leaves out.
	Rows, Filtered int64
	// Notes tells a person what was assumed.
	Notes []string
	// AssumedUTC says that some times name no zone, and the query gave none.
	AssumedUTC bool
	// Digest is the SHA-256 of the file's bytes.
	Digest [sha256.Size]byte

	name string
	file *textfile.File
	scan *eventScan
}

// OpenEvents checks the whole file, in memory that does not grow with it. Errors
// name the file, the line and the cure. If r can seek, it must stay open until Close.
//
// progress may be nil. It gets the bytes done and the bytes in all, over all
// the passes of this call. The first never falls, and the second never changes.
func OpenEvents(name string, r io.Reader, q EventQuery, progress func(done, total int64)) (*EventFile, error) {
	if err := q.Validate(); err != nil {
		return nil, err
	}
	return open(name, r, q, progress)
}

// OpenUnits is [OpenEvents] for a table of units. Each row has no time, and has the named column as its one attribute.
func OpenUnits(name string, r io.Reader, unit, column string, progress func(done, total int64)) (*EventFile, error) {
	if trim(unit) == "" || trim(column) == "" {
		return nil, errors.New("name the column of the units' ids, and that of their groups")
	}
	return open(name, r, EventQuery{Unit: unit, Attributes: []string{column}}, progress)
}

func open(name string, r io.Reader, q EventQuery, progress func(done, total int64)) (*EventFile, error) {
	// The rare file with several readings is checked once for each, and only the
	// furthest of those passes shows.
	var shown int64
	pass := func(earlier int64) textfile.Progress {
		return func(done, size int64) {
			if done += earlier * size; progress != nil && done > shown {
				shown = done
				progress(done, 2*size)
			}
		}
	}
	file, err := textfile.Survey(name, r, textfile.NoLimit, pass(0))
	if err != nil {
		return nil, err
	}
	scan, err := agree(file.Readings, func(s *sheet) (*eventScan, error) {
		scan := newEventScan(s, q, len(file.Readings) > 1)
		return scan, scan.check(pass(1))
	}, func(a, b *eventScan) bool { return a.sum == b.sum })
	if err != nil {
		return nil, errors.Join(inFile(name, err), file.Close())
	}
	return &EventFile{
		Rows: scan.rows, Filtered: scan.filtered, Notes: scan.notes(), AssumedUTC: scan.times.zoneless.line > 0 && q.Zone == nil, Digest: file.Digest,
		name: name, file: file, scan: scan,
	}, nil
}

var errStopped = errors.New("the caller wants no more events")

// All reads the file again. If it has changed, the sequence ends with an error
// that is [textfile.ErrChanged], before any row that was not checked.
func (f *EventFile) All() iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		attributes, amounts := make([]string, len(f.scan.attributesAt)), make([]float64, len(f.scan.query.Amounts))
		err := f.scan.eachRow(nil, func(cells []string, line int) error {
			if f.scan.totalLabel(cells) == "" && f.scan.picks(cells) && !yield(f.scan.event(cells, line, attributes, amounts), nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(Event{}, inFile(f.name, err))
		}
	}
}

// Close frees the copy of a stream. It does not close the reader.
func (f *EventFile) Close() error { return f.file.Close() }

// An eventScan learns from one pass how each column is written, and can then
// turn any row into an event.
type eventScan struct {
	*sheet
	query EventQuery
	// Columns' positions, or -1.
	unitAt, timeAt, idAt int
	attributesAt         []int
	filters              []filter

	units, ids ids
	times      times
	// values has the query's Value, and then its Amounts.
	values []valueColumn
	// guessedText is the first attribute whose spelling rests on a guessed code page.
	guessedText sighting
	// totals counts the rows that sum up others, and total is the first one's label.
	totals int
	total  sighting

	rows, filtered int64
	// sum is a checksum of the cells that are used, if readings are to be compared.
	sum      uint64
	compared bool
}

// A valueColumn is a column of events' values, at a position or at -1.
type valueColumn struct {
	numbers
	at int
	// settled is its decimal mark, once every row has been checked.
	settled Mark
}

// of takes a row that has been checked.
func (c *valueColumn) of(cells []string, line int) float64 {
	cell := cellAt(cells, c.at)
	if c.at < 0 {
		return 0
	} else if missing(cell) {
		return math.NaN()
	}
	byPoint, byComma, _ := c.read(line, cell)
	if c.settled == Comma {
		return byComma
	}
	return byPoint
}

func newEventScan(s *sheet, q EventQuery, compared bool) *eventScan {
	return &eventScan{
		sheet: s, query: q, compared: compared,
		units: ids{name: q.Unit, guessed: s.reading.Guessed},
		ids:   ids{name: q.ID, guessed: s.reading.Guessed},
		times: times{name: q.Time, given: q.Order, zones: zones{given: q.Zone}},
	}
}

func (e *eventScan) check(progress textfile.Progress) error {
	q := e.query
	names := append([]string{q.Unit, q.Time, q.Value, q.ID}, q.Attributes...)
	amounts := len(names)
	names = append(names, q.Amounts...)
	conditions := len(names)
	for _, c := range q.Where {
		names = append(names, c.Column)
	}
	at, err := e.locate(names...)
	if err != nil {
		return err
	}
	e.unitAt, e.timeAt, e.idAt, e.attributesAt = at[0], at[1], at[3], at[4:amounts]
	e.values = []valueColumn{{numbers: numbers{name: q.Value, given: q.Decimal}, at: at[2]}}
	for i, name := range q.Amounts {
		e.values = append(e.values, valueColumn{numbers: numbers{name: name, given: q.Decimal}, at: at[amounts+i]})
	}
	e.filters = newFilters(e.header, q.Where, at[conditions:])
	for i, name := range names[:3] {
		if at[i] >= 0 && slices.Contains(at[:i], at[i]) {
			return errorAt(e.header.line, "column %s is named for two purposes; the unit, the time and the value each need a column to themselves", quote(name))
		}
	}
	err = e.eachRow(progress, func(cells []string, line int) error {
		if e.compared {
			e.addToSum(cells, at)
		}
		return e.checkRow(cells, line)
	})
	if err != nil {
		return err
	}
	if e.rows == 0 && e.filtered > 0 {
		return errorAt(e.header.line, "--where picks no row: %s", cmp.Or(strings.Join(e.unmet(), "; "), "none has a value that it names in each of its columns"))
	}
	if e.rows == 0 && e.timeAt < 0 {
		return errorAt(e.header.line, "there are no rows below the header; the file needs one for each unit")
	}
	if e.rows == 0 {
		return errorAt(e.header.line, "there are no rows below the header; the file needs one for each event")
	}
	for i := 0; err == nil && i < len(e.values); i++ {
		e.values[i].settled, err = e.values[i].mark(e.header.delimiter)
	}
	return cmp.Or(e.units.settle(), e.times.settle(), err, e.ids.settle())
}

func (e *eventScan) addToSum(cells []string, positions []int) {
	for _, at := range positions {
		e.sum = crc64.Update(e.sum, crc64.MakeTable(crc64.ECMA), []byte(cellAt(cells, at)+"\x00"))
	}
}

func cellAt(cells []string, at int) string {
	if at < 0 {
		return ""
	}
	return trim(cells[at])
}

var totalLabels = regexp.MustCompile(`(?i)^(?:(?:grand |sub-? ?)?total[es]?|total general|total général|sum|summe|gesamt|gesamtergebnis|totaal|итого|合計|合计|总计|합계) ?:?$`)

// totalLabel returns the word that shows a row to be a sum of others, or "". A
// row that has a time is an event, whatever its unit is called.
func (e *eventScan) totalLabel(cells []string) string {
	when := cellAt(cells, e.timeAt)
	if when != "" && isDigit(when[0]) {
		return ""
	}
	label := trim(cells[slices.IndexFunc(cells, func(cell string) bool { return trim(cell) != "" })])
	if (when == "" || when == label) && totalLabels.MatchString(label) {
		return label
	}
	return ""
}

func (e *eventScan) checkRow(cells []string, line int) error {
	if label := e.totalLabel(cells); label != "" {
		e.totals++
		e.total.keepFirst(line, label)
		return nil
	}
	if e.addToFilters(cells); !e.picks(cells) {
		e.filtered++
		return nil
	}
	e.rows++
	if err := cmp.Or(
		e.units.check(line, cellAt(cells, e.unitAt)),
		e.times.check(line, cellAt(cells, e.timeAt)),
		e.ids.check(line, cellAt(cells, e.idAt)),
	); err != nil {
		return err
	}
	for i := range e.values {
		if cell := cellAt(cells, e.values[i].at); !missing(cell) {
			if _, _, err := e.values[i].read(line, cell); err != nil {
				return err
			}
		}
	}
	for i, at := range e.attributesAt {
		if cell := cellAt(cells, at); e.reading.Guessed && !isASCII(cell) {
			if garbled(cell) {
				return unreadable(line, e.query.Attributes[i], cell)
			}
			e.guessedText.keepFirst(line, cell)
		}
	}
	return nil
}

func (e *eventScan) notes() []string {
	notes := slices.Concat(e.unmet(), e.units.notes(), e.times.notes(), e.ids.notes())
	if s := e.guessedText; s.line > 0 {
		notes = append(notes, fmt.Sprintf("the file is not in Unicode, so text such as %s was read as Windows-1252; if that is misspelt, save the file as UTF-8", s))
	}
	return slices.Concat(notes, passedOver(e.totals, "total", e.total), passedOver(e.footnotes, "footnote", e.footnote))
}

func passedOver(count int, kind string, first sighting) []string {
	switch count {
	case 0:
		return nil
	case 1:
		return []string{fmt.Sprintf("%s was passed over as a %s", first, kind)}
	}
	return []string{fmt.Sprintf("%d lines were passed over as %ss, beginning with %s", count, kind, first)}
}

// event takes a row that has been checked.
func (e *eventScan) event(cells []string, line int, attributes []string, amounts []float64) Event {
	event := Event{Line: line, Unit: e.units.read(cellAt(cells, e.unitAt)), ID: e.ids.read(cellAt(cells, e.idAt)), Attributes: attributes, Amounts: amounts, cells: cells}
	event.At, event.Span = e.times.read(cellAt(cells, e.timeAt))
	event.Value = e.values[0].of(cells, line)
	for i := range amounts {
		amounts[i] = e.values[1+i].of(cells, line)
	}
	for i, at := range e.attributesAt {
		attributes[i] = withoutFormula(cellAt(cells, at))
	}
	return event
}

// withoutFormula undoes ="00123", which keeps a spreadsheet from reading text as a number.
func withoutFormula(cell string) string {
	if text, ok := strings.CutPrefix(cell, `="`); ok && strings.HasSuffix(text, `"`) {
		return trim(text[:len(text)-1])
	}
	return cell
}
