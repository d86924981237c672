package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"os"
	"time"

	"github.com/lanrat/extsort"
	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// A row is one that may count. It has no raw id, so it may go to disk.
type row struct {
	store.Row
	// It happened in the span from at, both in milliseconds.
	at, span, line int64
	// named says that its ID is from the file, and not from its time and value.
	named bool
	// form is the place of its unit's id among the forms of [matches].
	form uint8
}

const rowBytes = 12 + 12 + 4*8 + 5

func (r row) encode() ([]byte, error) {
	b := append(append(make([]byte, 0, rowBytes), r.Key[:]...), r.ID[:]...)
	for _, n := range [...]uint64{math.Float64bits(r.Value), uint64(r.at), uint64(r.span), uint64(r.line)} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	if b = append(binary.BigEndian.AppendUint16(b, r.Columns), r.Metrics, r.form, 0); r.named {
		b[rowBytes-1] = 1
	}
	return b, nil
}

func decodeRow(b []byte) (row, error) {
	number := func(i int) uint64 { return binary.BigEndian.Uint64(b[24+8*i:]) }
	return row{
		store.Row{
			Key: experiment.Key(b), ID: experiment.Key(b[12:]), Value: math.Float64frombits(number(0)),
			Columns: binary.BigEndian.Uint16(b[56:]), Metrics: b[58],
		},
		int64(number(1)), int64(number(2)), int64(number(3)), b[60] == 1, b[59],
	}, nil
}

// compareRows puts each unit's rows together. It begins at the end of the key, since
// Redis's buckets go by the start, and so any first part of the order is a fair sample.
func compareRows(a, b row) int {
	if c := cmp.Compare(binary.BigEndian.Uint64(a.Key[4:]), binary.BigEndian.Uint64(b.Key[4:])); c != 0 {
		return c
	}
	return cmp.Or(bytes.Compare(a.Key[:4], b.Key[:4]), bytes.Compare(a.ID[:], b.ID[:]), cmp.Compare(a.line, b.line))
}

func storeRows(rows []row) []store.Row {
	out := make([]store.Row, len(rows))
	for i := range rows {
		out[i] = rows[i].Row
	}
	return out
}

// rowsInMemory is how many are sorted at a time.
const rowsInMemory = 100_000

// sort returns the rows that may count, each with an id of its own.
func (j *job) sort(ctx context.Context, file *table.EventFile) (*sorted, error) {
	out, err := newSorted()
	if err != nil {
		return nil, err
	}
	in := make(chan row, 1024)
	sorter, ordered, failure := extsort.Generic(in, decodeRow, row.encode, compareRows,
		&extsort.Config{ChunkSize: rowsInMemory, NumWorkers: 2, SortedChanBuffSize: 1024, TempFilesDir: os.TempDir()})
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(in)
		return j.readAll(ctx, file, in)
	})
	var seen repeats
	group.Go(func() error {
		sorter.Sort(ctx)
		var err error
		for r := range ordered {
			if err == nil && seen.isNew(&r) {
				err = out.add(r)
			}
		}
		return cmp.Or(<-failure, err, out.buffer.Flush())
	})
	if err := group.Wait(); err != nil {
		return nil, errors.Join(err, out.close())
	}
	j.checkRepeats(seen)
	return out, nil
}

func (j *job) readAll(ctx context.Context, file *table.EventFile, rows chan<- row) error {
	var done int64
	var hasMisspelt bool
	review := file.Review(j.use)
	for e, err := range file.All() {
		if err != nil {
			return err
		}
		if done++; done%4096 == 0 {
			if j.Progress("sorting", done, file.Rows); ctx.Err() != nil {
				return ctx.Err()
			}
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
		select {
		case rows <- r:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	j.doubts = append(j.doubts, review.Doubts()...)
	return nil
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
	if s.repeated++; r.at != s.first.at || r.Value != s.first.Value {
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

// sorted is a temporary file of rows.
type sorted struct {
	file   *os.File
	buffer *bufio.Writer
	n      int64
}

func newSorted() (*sorted, error) {
	f, err := os.CreateTemp("", "clipsmt-import-")
	if err != nil {
		return nil, fmt.Errorf("sort the rows: %w; set TMPDIR to a folder with room", err)
	}
	_ = os.Remove(f.Name()) // so that a kill leaves nothing; Windows refuses, and close tries again
	return &sorted{file: f, buffer: bufio.NewWriterSize(f, 1<<16)}, nil
}

func (s *sorted) add(r row) error {
	data, _ := r.encode() // never fails
	s.n++
	_, err := s.buffer.Write(data)
	return err
}

func (s *sorted) close() error {
	err := s.file.Close()
	_ = os.Remove(s.file.Name()) // as in newSorted
	return err
}

// batches yields the rows from the start, in one slice that it reuses.
func (s *sorted) batches(size int) iter.Seq2[[]row, error] {
	return func(yield func([]row, error) bool) {
		data, batch := make([]byte, size*rowBytes), make([]row, size)
		for start := int64(0); start < s.n; start += int64(size) {
			n := int(min(int64(size), s.n-start))
			_, err := io.ReadFull(io.NewSectionReader(s.file, start*rowBytes, int64(n*rowBytes)), data[:n*rowBytes])
			for i := range n {
				batch[i], _ = decodeRow(data[i*rowBytes:]) // never fails
			}
			if !yield(batch[:n], err) || err != nil {
				return
			}
		}
	}
}
