package importer

import (
	"context"
	"io"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// Outcomes is a file of events that is read for some metrics, as an import would read it if the run had begun with those.
// Its caller asks for each of the run's units in the order of their keys, and then calls Finish.
type Outcomes struct {
	job   *job
	name  string
	rows  *cursor[row]
	early earlyUnits
	// units counts those with a row that counts.
	units int64
}

// OpenOutcomes checks and sorts the file. The metrics must all count the options' Event.
func OpenOutcomes(ctx context.Context, t experiment.Tally, metrics []experiment.Metric, name string, r io.Reader, o Options) (*Outcomes, error) {
	t.Run.Spec.Metrics, t.Run.Spec.Covariate, t.Run.Spec.Covariates, t.Run.Joinings = metrics, nil, nil, nil
	// A stopped run's units keep their outcomes from before the stop, as in an import that the stop overtook.
	j := &job{Options: o, tally: t, resumed: true}
	if err := j.prepare(); err != nil {
		return nil, err
	}
	rows, err := j.sort(ctx, name, r, byKey)
	if err != nil {
		return nil, err
	}
	return &Outcomes{job: j, name: name, rows: rows.cursor(), early: earlyUnits{}}, nil
}

// Of calls add with each of a unit's events, for each metric that counts it. A percentile's come in random order.
func (f *Outcomes) Of(unit *store.Record, add func(metric int, value float64)) {
	j, before := f.job, f.job.summary.Rulings[Outcome]
	for f.rows.moreUpTo(unit.Key) {
		r := f.rows.take()
		if r.Key != unit.Key {
			j.passOver(r.source)
			continue
		}
		j.matches.add(r.source, true)
		ruling := j.judge(&r, store.Prospect{Unit: unit})
		if ruling == BeforeEnrolment {
			f.early.add(unit, j.tally.Stages)
		}
		if ruling != Outcome {
			j.summary.Rulings[ruling]++
			continue
		}
		j.addToSummary(r, unit)
		for _, i := range j.metrics {
			if r.Metrics>>i&1 == 1 {
				add(i, j.valueOf(&r, i))
			}
		}
	}
	if j.summary.Rulings[Outcome] > before {
		f.units++
	}
}

// passOver counts a row whose unit is not enrolled.
func (j *job) passOver(row source) {
	j.matches.add(row, false)
	j.summary.Rulings[NotEnrolled]++
}

// Finish says what became of the rows. It fails if the file is probably not what the options say.
func (f *Outcomes) Finish() (Match, error) {
	j := f.job
	for f.rows.more() {
		j.passOver(f.rows.take().source)
	}
	if f.rows.err != nil {
		return Match{}, f.rows.err
	}
	j.doubtEarlyRows(f.early)
	if err := j.settleDoubts(f.name, "there is no result, since it would probably be wrong"); err != nil {
		return Match{}, err
	}
	j.addNotes()
	end := j.tally.At
	if j.tally.Run.State == experiment.Stopped {
		end = j.tally.Run.ChangedAt
	}
	// Two days allow for last night's export, even if it has only dates.
	if last := j.record.Last; !last.IsZero() && end.Sub(last) > 48*time.Hour {
		j.summary.notef("The file's last event is from %s, and the run went on until %s. Any later ones are missing from the result.", display.Time(last), display.Time(end))
	}
	return j.summary.match(f.name, f.units), nil
}

// Close frees the sorted rows.
func (f *Outcomes) Close() error { return f.rows.close() }
