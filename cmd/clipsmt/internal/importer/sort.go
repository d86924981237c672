package importer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// A row is an event that may count. It has no raw id, so it may go to disk.
type row struct {
	source
	// ID, Columns and Value are as in [store.Row]. Metrics has a bit for each metric that the row adds to.
	ID      experiment.Key
	Columns uint16
	Metrics uint32
	Value   float64
	// amounts follows the query's Amounts. It has 0 for an empty cell, as Value has.
	amounts []float64
	// It happened in the span from at, both in milliseconds.
	at, span int64
	// named says that its ID is from the file, and not from its time and value.
	named bool
	// uncovered has the metrics that picked it, but joined the run after its unit. It does not go to disk.
	uncovered uint32
}

// rowCodec is for rows with so many amounts.
func rowCodec(amounts int) codec[row] {
	const fixedBytes = sourceBytes + 12 + 3*8 + 7
	encode := func(b []byte, r row) []byte {
		b = append(r.appendTo(b), r.ID[:]...)
		for _, n := range [...]uint64{math.Float64bits(r.Value), uint64(r.at), uint64(r.span)} {
			b = binary.BigEndian.AppendUint64(b, n)
		}
		if b = append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(b, r.Columns), r.Metrics), 0); r.named {
			b[len(b)-1] = 1
		}
		for _, v := range r.amounts {
			b = binary.BigEndian.AppendUint64(b, math.Float64bits(v))
		}
		return b
	}
	decode := func(b []byte) row {
		r, b := row{source: decodeSource(b)}, b[sourceBytes:]
		number := func(offset int) uint64 { return binary.BigEndian.Uint64(b[offset:]) }
		r.ID, r.Value, r.at, r.span = experiment.Key(b), math.Float64frombits(number(12)), int64(number(20)), int64(number(28))
		r.Columns, r.Metrics, r.named = binary.BigEndian.Uint16(b[36:]), binary.BigEndian.Uint32(b[38:]), b[42] == 1
		for i := range amounts {
			r.amounts = append(r.amounts, math.Float64frombits(number(43+8*i)))
		}
		return r
	}
	return codec[row]{fixedBytes + 8*amounts, encode, decode}
}

// forWriting puts each unit's rows together. It begins at the end of the key, since
// Redis's buckets go by the start, and so any first part of the order is a fair sample.
func forWriting(a, b row) int {
	if c := cmp.Compare(binary.BigEndian.Uint64(a.Key[4:]), binary.BigEndian.Uint64(b.Key[4:])); c != 0 {
		return c
	}
	return byKey(a, b)
}

// byKey puts units in the order in which the store reads them.
func byKey(a, b row) int {
	if c := bytes.Compare(a.Key[:], b.Key[:]); c != 0 {
		return c
	}
	return cmp.Or(bytes.Compare(a.ID[:], b.ID[:]), cmp.Compare(a.line, b.line))
}

// valueOf returns the value that one of the spec's metrics takes of a row.
func (j *job) valueOf(r *row, metric int) float64 {
	if name := j.tally.Run.Spec.Metrics[metric].Value; name != "" {
		return r.amounts[slices.Index(j.Query.Amounts, name)]
	}
	return r.Value
}

func (j *job) storeRows(rows []row) []store.Row {
	out := make([]store.Row, len(rows))
	for i := range rows {
		r := &rows[i]
		out[i] = store.Row{Key: r.Key, ID: r.ID, Columns: r.Columns, Metrics: uint8(r.Metrics), LaterMetrics: uint16(r.Metrics >> 8), Value: r.Value}
		if r.amounts == nil {
			continue
		}
		out[i].Values = new([experiment.MetricLimit]float64)
		for _, metric := range j.used {
			out[i].Values[metric] = j.valueOf(r, metric)
		}
	}
	return out
}

// sort checks the file, and returns the rows that may count, each with an id of its own.
func (j *job) sort(ctx context.Context, name string, r io.Reader, order func(a, b row) int) (*sorted[row], error) {
	file, err := table.OpenEvents(name, r, j.Query, func(done, total int64) { j.Progress("checking", done, total) })
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // it was only read
	j.summary.Rows, j.summary.Rulings[Filtered], j.record.File = file.Rows+file.Filtered, file.Filtered, j.fileHash(file)
	for _, note := range file.Notes {
		j.summary.note(note)
	}
	j.unsureOfZone = file.AssumedUTC && j.tally.At.Sub(j.tally.Run.StartedAt) > time.Hour
	var seen repeats
	rows, err := sortOnDisk(ctx, rowCodec(len(j.Query.Amounts)), order, func(emit func(row) error) error { return j.readAll(ctx, file, emit) }, seen.isNew)
	j.checkRepeats(seen)
	return rows, err
}

func (j *job) readAll(ctx context.Context, file *table.EventFile, emit func(row) error) error {
	var hasMisspelt bool
	review := file.Review(j.use)
	for e, err := range withProgress(ctx, file, j.Progress) {
		if err != nil {
			return err
		}
		r, ruling := j.read(&e)
		if !hasMisspelt && (ruling == History || ruling == Outcome || ruling == NotPicked) {
			if doubt, found := j.misspelt(&e); found {
				j.doubts, hasMisspelt = append(j.doubts, doubt), true
			}
		}
		if ruling != History && ruling != Outcome {
			j.summary.refuse(ruling, e.Line)
			continue
		}
		review.Add(&e)
		r.form = j.matches.formOf(&e)
		j.addToRecord(r)
		j.widenRecord(e.At)
		if err := emit(r); err != nil {
			return err
		}
	}
	j.doubts = append(j.doubts, review.Doubts()...)
	return nil
}

// withProgress yields a file's rows until the context ends.
func withProgress(ctx context.Context, file *table.EventFile, progress func(step string, done, total int64)) iter.Seq2[table.Event, error] {
	return func(yield func(table.Event, error) bool) {
		var done int64
		for e, err := range file.All() {
			if done++; err == nil && done%4096 == 0 {
				progress("sorting", done, file.Rows)
				err = ctx.Err()
			}
			if !yield(e, err) || err != nil {
				return
			}
		}
	}
}

func (j *job) widenRecord(at time.Time) {
	if j.record.First.IsZero() || at.Before(j.record.First) {
		j.record.First = at
	}
	if at.After(j.record.Last) {
		j.record.Last = at
	}
}

// repeats follows the sorted rows, in which those with one unit and id are together.
type repeats struct {
	first row
	// alike counts the rows since first that are like it.
	alike uint64
	// repeated counts the rows that repeat an id. differing counts those of them with
	// another time or value, of which lines has one and the row that it repeats.
	all, repeated, differing int64
	lines                    [2]int64
}

// isNew numbers the rows that have no id and are alike, since each is an event.
func (s *repeats) isNew(r *row) bool {
	if s.all++; r.Key != s.first.Key || r.ID != s.first.ID {
		s.first, s.alike = *r, 0
		return true
	}
	if s.alike++; !r.named {
		r.ID = derive(r.ID, s.alike, 0)
		return true
	}
	if s.repeated++; r.at != s.first.at || r.Value != s.first.Value || !slices.Equal(r.amounts, s.first.amounts) {
		s.differing, s.lines = s.differing+1, [2]int64{s.first.line, r.line}
	}
	return false
}

// checkRepeats doubts an id that is not a row's own, such as an order's in a table of its items.
func (j *job) checkRepeats(s repeats) {
	if j.summary.Rulings[Repeated] = s.repeated; s.differing == 0 {
		return
	}
	j.doubts = append(j.doubts, table.Doubt{
		Cause: fmt.Sprintf("%s rows repeat an earlier row's unit and id with another time or value, as line %d does line %d, and only the first of each is used",
			display.Count(s.differing), s.lines[1], s.lines[0]),
		Cure:  "export one row for each event, with its whole value, or give --id a column that differs in every row",
		Grave: s.differing >= 10 && 100*s.differing >= s.all,
	})
}
