package importer

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"

	"github.com/lanrat/extsort"
	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/experiment"
)

// A source says whose a row of any file is, and where it stands.
type source struct {
	Key experiment.Key
	// form is the place of its unit's id among the forms of [matches].
	form uint8
	line int64
}

const sourceBytes = 12 + 1 + 8

func (s source) appendTo(b []byte) []byte {
	return binary.BigEndian.AppendUint64(append(append(b, s.Key[:]...), s.form), uint64(s.line))
}

func decodeSource(b []byte) source {
	return source{experiment.Key(b), b[12], int64(binary.BigEndian.Uint64(b[13:]))}
}

// A codec turns rows into a fixed number of bytes, which begin with their source, and back.
type codec[Row any] struct {
	size   int
	encode func(to []byte, r Row) []byte
	decode func([]byte) Row
}

// sorted is a temporary file of rows.
type sorted[Row any] struct {
	codec[Row]
	file *os.File
	n    int64
}

// rowsInMemory is how many are sorted at a time.
const rowsInMemory = 100_000

// sortOnDisk sorts the rows that read emits, in memory that does not grow with them.
// keep gets them in order, on another goroutine than read's, and may change them.
func sortOnDisk[Row any](ctx context.Context, c codec[Row], order func(a, b Row) int, read func(emit func(Row) error) error, keep func(*Row) bool) (*sorted[Row], error) {
	f, err := os.CreateTemp("", "clipsmt-import-")
	if err != nil {
		return nil, fmt.Errorf("sort the rows: %w; set TMPDIR to a folder with room", err)
	}
	_ = os.Remove(f.Name()) // so that a kill leaves nothing; Windows refuses, and close tries again
	out, in := &sorted[Row]{codec: c, file: f}, make(chan Row, 1024)
	sorter, ordered, failure := extsort.Generic(in,
		func(b []byte) (Row, error) { return c.decode(b), nil },
		func(r Row) ([]byte, error) { return c.encode(make([]byte, 0, c.size), r), nil },
		order, &extsort.Config{ChunkSize: rowsInMemory, NumWorkers: 2, SortedChanBuffSize: 1024, TempFilesDir: os.TempDir()})
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(in)
		return read(func(r Row) error {
			select {
			case in <- r:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	})
	group.Go(func() error {
		sorter.Sort(ctx)
		buffer := bufio.NewWriterSize(f, 1<<16)
		var r Row
		for r = range ordered {
			if keep(&r) {
				_, _ = buffer.Write(c.encode(buffer.AvailableBuffer(), r)) // Flush returns the first error
				out.n++
			}
		}
		return cmp.Or(<-failure, buffer.Flush())
	})
	if err := group.Wait(); err != nil {
		return nil, errors.Join(err, out.close())
	}
	return out, nil
}

func (s *sorted[Row]) close() error {
	err := s.file.Close()
	_ = os.Remove(s.file.Name()) // as in sortOnDisk
	return err
}

// cursor returns one that stands before the first row.
func (s *sorted[Row]) cursor() *cursor[Row] {
	return &cursor[Row]{sorted: s, rest: bufio.NewReaderSize(io.NewSectionReader(s.file, 0, s.n*int64(s.size)), 1<<16)}
}

// batches yields the rows from the start, in one slice that it reuses.
func (s *sorted[Row]) batches(size int) iter.Seq2[[]Row, error] {
	return func(yield func([]Row, error) bool) {
		c, batch := s.cursor(), make([]Row, 0, size)
		for c.more() {
			for batch = batch[:0]; len(batch) < size && c.more(); {
				batch = append(batch, c.take())
			}
			if c.err == nil && !yield(batch, nil) {
				return
			}
		}
		if c.err != nil {
			yield(nil, c.err)
		}
	}
}

// A cursor goes through a sorted file once. After an error it has no more rows.
type cursor[Row any] struct {
	*sorted[Row]
	rest *bufio.Reader
	// next has the bytes of the row that more has found, and taken counts the rows before it.
	next  []byte
	taken int64
	err   error
}

func (c *cursor[Row]) more() bool {
	if c.err != nil || c.taken == c.n {
		return false
	}
	c.next, c.err = c.rest.Peek(c.size)
	return c.err == nil
}

// moreUpTo is more for a file in the order of keys. It is false if the next row is of a later unit than this.
func (c *cursor[Row]) moreUpTo(unit experiment.Key) bool {
	return c.more() && string(c.next[:len(unit)]) <= string(unit[:])
}

// take returns the row that more has found.
func (c *cursor[Row]) take() Row {
	r := c.decode(c.next)
	_, c.err = c.rest.Discard(c.size)
	c.taken++
	return r
}
