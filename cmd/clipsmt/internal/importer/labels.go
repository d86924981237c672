package importer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// MaxLabels is the most values that a column of labels may have. Each costs its caller a copy of the run's sums.
const MaxLabels = 250

// What [Labels.Of] returns for a unit that has no one label.
const (
	Unlisted  = -1 // the file has no row of it
	Ambiguous = -2 // its rows disagree
)

// Labels is a file of units, with a column whose value labels each.
// Its caller asks for each of the run's units in the order of their keys, and then calls Finish.
type Labels struct {
	// Values has the column's values, each in its first spelling. That of an empty cell is "".
	Values []string

	job  *job
	name string
	rows *cursor[label]
	// places has the index in Values of each value's [table.Category], and respelt says that some value had two spellings.
	places  map[string]int
	respelt bool
	// units counts those with a row, and ambiguous those whose rows disagree.
	units, ambiguous int64
}

// A label is a row, with the index of its value.
type label struct {
	source
	value uint8
}

var labelCodec = codec[label]{
	sourceBytes + 1,
	func(b []byte, l label) []byte { return append(l.appendTo(b), l.value) },
	func(b []byte) label { return label{decodeSource(b), b[sourceBytes]} },
}

// OpenLabels checks and sorts the file. unit and column name its two columns, and progress is as in [Options].
func OpenLabels(ctx context.Context, t experiment.Tally, name string, r io.Reader, unit, column string, progress func(step string, done, total int64)) (*Labels, error) {
	file, err := table.OpenUnits(name, r, unit, column, func(done, total int64) { progress("checking", done, total) })
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // it was only read
	j := &job{tally: t, summary: Summary{Rows: file.Rows}}
	for _, note := range file.Notes {
		j.summary.note(note)
	}
	f := &Labels{job: j, name: name, places: map[string]int{}}
	read := func(emit func(label) error) error {
		for e, err := range withProgress(ctx, file, progress) {
			if err != nil {
				return err
			}
			id, hasID := experiment.ID(e.Unit)
			if !hasID {
				j.summary.refuse(NoID, e.Line)
				continue
			}
			value := f.place(e.Attributes[0])
			if value == MaxLabels {
				return fmt.Errorf("%s:%d: column %q has over %d different values, such as %.60q; give --by a column with fewer, such as ranges in place of numbers",
					name, e.Line, column, MaxLabels, e.Attributes[0])
			}
			if err := emit(label{source{experiment.Identify(t.Run.Salt, id).Key, j.matches.formOf(&e), int64(e.Line)}, uint8(value)}); err != nil {
				return err
			}
		}
		return nil
	}
	rows, err := sortOnDisk(ctx, labelCodec, func(a, b label) int { return bytes.Compare(a.Key[:], b.Key[:]) }, read, func(*label) bool { return true })
	if err != nil {
		return nil, err
	}
	if f.rows = rows.cursor(); f.respelt {
		j.summary.notef("In column %q, values that differ only in letter case, spacing or a final period were taken as one.", column)
	}
	return f, nil
}

// place returns the index of a cell's value, which it adds to Values if it is new.
func (f *Labels) place(cell string) int {
	category := table.Category(cell)
	i, seen := f.places[category]
	switch {
	case !seen && category == "":
		i, f.Values = len(f.Values), append(f.Values, "")
	case !seen:
		i, f.Values = len(f.Values), append(f.Values, strings.Clone(cell))
	default:
		f.respelt = f.respelt || category != "" && cell != f.Values[i]
		return i
	}
	f.places[strings.Clone(category)] = i
	return i
}

// Of returns the index in Values of a unit's label, or else Unlisted or Ambiguous.
func (f *Labels) Of(unit experiment.Key) int {
	found := Unlisted
	for f.rows.moreUpTo(unit) {
		l := f.rows.take()
		if l.Key != unit {
			f.job.passOver(l.source)
			continue
		}
		f.job.matches.add(l.source, true)
		if f.job.summary.Rulings[Outcome]++; found == Unlisted {
			found, f.units = int(l.value), f.units+1
		} else if found != int(l.value) && found != Ambiguous {
			found, f.ambiguous = Ambiguous, f.ambiguous+1
		}
	}
	return found
}

// Finish says what became of the rows.
func (f *Labels) Finish() (Match, error) {
	for f.rows.more() {
		f.job.passOver(f.rows.take().source)
	}
	if f.job.addNotes(); f.ambiguous > 0 {
		f.job.summary.notef("Units whose rows have different values: %s. Give each unit one row, with the value that it had before it enrolled.", display.Count(f.ambiguous))
	}
	return f.job.summary.match(f.name, f.units), f.rows.err
}

// Close frees the sorted rows.
func (f *Labels) Close() error { return f.rows.close() }
