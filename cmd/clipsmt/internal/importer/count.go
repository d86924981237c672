package importer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/store"
)

// count sends the rows to Redis, between the two records of the import.
func (j *job) count(ctx context.Context, rows *sorted[row]) error {
	if j.tally.Run.State == experiment.Stopped && !j.resumed {
		j.record.Outcomes = 0
	}
	if err := j.keepRecord(ctx, ""); err != nil {
		return err
	}
	// The record's counts of what may count become those of what has.
	j.record.History, j.record.Outcomes = 0, 0
	var done int64
	for batch, err := range rows.batches(j.batchSize()) {
		if err == nil {
			err = j.countBatch(ctx, batch)
		}
		if err != nil && !j.DryRun {
			return fmt.Errorf("the import ended after %s of its %s usable rows; run the same command again, and no row will count twice: %w",
				display.Count(done), display.Count(rows.n), err)
		} else if err != nil {
			return err
		}
		done += int64(len(batch))
		j.Progress("counting", done, rows.n)
	}
	j.record.Finished = true
	f := j.summary.Rulings
	if f[History]+f[Outcome] == 0 {
		return j.keepRecord(ctx, "")
	}
	return j.keepRecord(ctx, fmt.Sprintf("%s: %s rows as history, and %s as outcomes", j.Event, display.Count(f[History]), display.Count(f[Outcome])))
}

// batchSize is less than a host's, since evaluations wait behind each call and nobody waits on an import.
func (j *job) batchSize() int { return min(ops.PerList(j.tally.Run.Spec)/4, 128) }

func (j *job) keepRecord(ctx context.Context, detail string) error {
	if j.DryRun || j.record.First.IsZero() {
		return nil
	}
	head, err := j.store.Head(ctx, j.Flag, j.tally.Run.Number)
	if err != nil {
		return err
	}
	record := j.record
	record.At = head.At
	// Part of a file adds to what is known of it, and cannot finish what it passes over.
	if earlier, ok := j.earlier(); ok && j.HistoryOnly && earlier.Outcomes > 0 {
		record.Outcomes, record.Last, record.Finished = earlier.Outcomes, earlier.Last, earlier.Finished
	}
	return j.store.RecordImport(ctx, j.tally.Run, record, detail)
}

// earlier returns the record of the last import of this file.
func (j *job) earlier() (experiment.Import, bool) {
	for _, i := range j.tally.Imports {
		if i.File == j.record.File && i.Event == j.Event {
			return i, true
		}
	}
	return experiment.Import{}, false
}

func (j *job) countBatch(ctx context.Context, batch []row) error {
	prospects, err := j.store.Prospects(ctx, j.tally.Run, j.storeRows(batch))
	if err != nil {
		return err
	}
	var wanted []row
	var theirs []store.Prospect
	for i, r := range batch {
		j.matches.add(r.source, prospects[i].Unit != nil)
		switch ruling := j.judge(&r, prospects[i]); ruling {
		case History, Outcome:
			wanted, theirs = append(wanted, r), append(theirs, prospects[i])
		case Counted:
			j.addToRecord(r)
			fallthrough
		default:
			j.summary.Rulings[ruling]++
		}
	}
	counted := slices.Repeat([]bool{true}, len(wanted))
	if !j.DryRun {
		if counted, err = j.store.Import(ctx, j.tally.Run, j.storeRows(wanted)); err != nil {
			return err
		}
	}
	for i, r := range wanted {
		if j.addToRecord(r); counted[i] {
			j.addToSummary(r, theirs[i].Unit)
		} else {
			j.summary.Rulings[Counted]++ // another import was quicker
		}
	}
	return nil
}

func (j *job) addToRecord(r row) {
	if r.Columns != 0 {
		j.record.History++
	} else {
		j.record.Outcomes++
	}
}

func (j *job) addToSummary(r row, unit *store.Record) {
	if j.isCovered(r) {
		j.revisited++
	}
	for i, c := range j.columns {
		j.summary.ByMetric[c.Name] += int64(r.Columns >> i & 1)
	}
	if r.Columns != 0 {
		if j.summary.Rulings[History]++; unit == nil {
			j.unenrolled++
		}
		return
	}
	j.summary.Rulings[Outcome]++
	if r.at < unit.EnrolledAt.UnixMilli() && r.span > time.Second.Milliseconds() {
		j.vague++
	}
	var closed bool
	for _, i := range j.metrics {
		j.uncovered[i] += int64(r.uncovered >> i & 1)
		if m := &j.tally.Run.Spec.Metrics[i]; r.Metrics>>i&1 == 1 {
			j.summary.ByMetric[m.Name]++
			closed = closed || m.Window > 0 && j.tally.At.Sub(unit.EnrolledAt) > time.Duration(m.Window)
		}
	}
	if closed {
		j.closed++
	}
}
