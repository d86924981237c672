// Package explore answers the questions that come after a run has begun: what did the
// treatment do to another metric, and did it do the same for every group of units?
//
// It goes through the run's unit records once, in the order of their keys, beside any
// files, which the importer has sorted into that order. It adds each unit to the sums of
// its group and stage, and has package report score those. It writes nothing to Redis.
package explore

import (
	"context"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// A Source has the runs; a [store.Store] is one.
type Source interface {
	// Tally reads a run, the current one if run is 0, or returns [store.ErrNotFound].
	Tally(ctx context.Context, flag string, run int) (experiment.Tally, error)
	Records(ctx context.Context, run experiment.Run) iter.Seq2[store.Record, error]
}

// Options says what is asked.
type Options struct {
	Flag string
	// Run is 0 for the current one.
	Run int
	// By names what the units are grouped by, if anything. With Units it is a column there, as UnitsKey is.
	By, UnitsKey string
	Units        *File
	// Metrics has metrics as a spec writes them, or the names of the spec's own. Default: all of the spec's.
	Metrics []string
	// Events has the events of those that are written out, and Query says how to read it.
	Events *File
	Query  table.EventQuery
	// Force and Progress are as in [importer.Options].
	Force    bool
	Progress func(step string, done, total int64)
}

// A File is an open file, with its name for messages.
type File struct {
	Name string
	io.Reader
}

// An exploration is one call of [Explore].
type exploration struct {
	Options
	tally    experiment.Tally
	metrics  []metric
	grouping grouping
	// events and labels are nil without their files.
	events *importer.Outcomes
	labels *importer.Labels
}

// Explore reads a run, and any files, and returns the answer.
func Explore(ctx context.Context, st Source, o Options) (_ Result, err error) {
	if o.Progress == nil {
		o.Progress = func(string, int64, int64) {}
	}
	e := &exploration{Options: o}
	if e.tally, err = st.Tally(ctx, o.Flag, o.Run); err != nil {
		return Result{}, err
	}
	if run := e.tally.Run; run.Pruned {
		return Result{}, fmt.Errorf("run %d of %q was pruned, so it has no units to explore; its report remains, and a backup from before the prune can be restored to another Redis", run.Number, o.Flag)
	}
	if e.metrics, err = metricsOf(e.tally.Run, o.Metrics); err != nil {
		return Result{}, err
	}
	defer e.close()
	if err := e.open(ctx); err != nil {
		return Result{}, err
	}
	sums, err := e.scan(ctx, st)
	if err != nil {
		return Result{}, err
	}
	r := sums.result(o.By, e.grouping.names)
	return r, e.annotate(&r, sums)
}

// open settles the groups, and sorts the files. It makes the checks that need no file first.
func (e *exploration) open(ctx context.Context) (err error) {
	counted, err := fromFile(e.metrics, e.Events != nil)
	if err != nil {
		return err
	}
	// Each file's steps have their own names, so that each gets its own bar.
	progress := func(file string) func(string, int64, int64) {
		return func(step string, done, total int64) { e.Progress(step+" "+file, done, total) }
	}
	if e.Units == nil {
		e.grouping, err = storedGrouping(e.tally.Run.Spec, e.By)
	} else if e.labels, err = importer.OpenLabels(ctx, e.tally, e.Units.Name, e.Units.Reader, e.UnitsKey, e.By, progress("units")); err == nil {
		e.grouping = byLabels(e.labels)
	}
	if err != nil || e.Events == nil {
		return err
	}
	o := importer.Options{Flag: e.Flag, Event: counted[0].Event, Query: e.Query, Force: e.Force, Progress: progress("events")}
	e.events, err = importer.OpenOutcomes(ctx, e.tally, counted, e.Events.Name, e.Events.Reader, o)
	return err
}

// close drops its errors, since the files are temporary and have been read.
func (e *exploration) close() {
	if e.events != nil {
		_ = e.events.Close()
	}
	if e.labels != nil {
		_ = e.labels.Close()
	}
}

// scan adds up the units of the stages that the tally has.
func (e *exploration) scan(ctx context.Context, st Source) (*sums, error) {
	var done, total int64
	for i := range e.tally.Stages {
		total += e.tally.Stages[i].Units()
	}
	s := newSums(e.tally, e.metrics, len(e.grouping.names))
	var unit store.Record
	var err error
	addEvent := s.addEvent
	for unit, err = range st.Records(ctx, e.tally.Run) {
		if err != nil {
			return nil, err
		}
		if unit.Stage >= len(e.tally.Stages) {
			continue // it has enrolled since the command began
		}
		if s.begin(&unit, e.grouping.of(&unit)); e.events != nil {
			e.events.Of(&unit, addEvent)
		}
		s.end()
		if done++; done%4096 == 0 {
			e.Progress("scoring", min(done, total), total)
		}
	}
	return s, nil
}

// annotate adds what became of the files, and what else a reader should know.
func (e *exploration) annotate(r *Result, s *sums) error {
	if e.labels != nil {
		match, err := e.labels.Finish()
		if r.UnitsFile = &match; err != nil {
			return err
		}
	}
	if e.events != nil {
		match, err := e.events.Finish()
		if r.EventsFile = &match; err != nil {
			return err
		}
	}
	r.Notes = slices.Concat(r.Notes, s.clampings())
	if e.grouping.note != nil {
		r.Notes = append(r.Notes, e.grouping.note()...)
	}
	var codes []string
	for _, w := range report.Build(e.tally).Health.Warnings {
		if w.Spoils && !slices.Contains(codes, w.Code) {
			codes = append(codes, w.Code)
		}
	}
	if codes != nil {
		r.Warnings = append(r.Warnings, report.Warning{
			Code: "spoiled_run", Message: "The run's report has warnings that may spoil these results too: " + strings.Join(codes, ", ") + ".",
			Cure: "Read them with clipsmt report.",
		})
	}
	return nil
}
