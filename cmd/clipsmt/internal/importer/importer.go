// Package importer counts a file of events in a run. A row from before the run
// is history, and one from after its unit's enrolment is an outcome.
//
// It reads and sorts the whole file before it writes, and Redis keeps an id for
// each row that has counted, so an import may be repeated at any point.
//
// [Outcomes] reads such a file in the same way, and [Labels] reads a file of units. They
// write nothing, and give each unit its rows as clipsmt explore goes through the run.
package importer

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/store"
)

// Options says what to import.
type Options struct {
	Flag, Event string
	// Query's Attributes and Amounts are taken from the spec.
	Query table.EventQuery
	// HistoryOnly passes over the rows from the run's start on.
	HistoryOnly bool
	// Force goes on in spite of grave doubts about the file, which become notes.
	Force  bool
	DryRun bool
	// Progress, which may be nil, gets how much of each step is done.
	Progress func(step string, done, total int64)
}

// A job is one import.
type job struct {
	Options
	store *store.Store
	tally experiment.Tally
	terms terms.Table
	// overridden has the ids in the spec's overrides.
	overridden map[string]experiment.Arm
	// metrics and columns are those that the event's rows can add to.
	metrics []int
	columns map[int]experiment.Column
	// used has those metrics, and the ones that those columns are histories of.
	used []int
	// wanted has the values under their wheres, by attribute.
	wanted map[string][]experiment.Value
	// eventKey begins the id of a row that has none.
	eventKey experiment.Key
	record   experiment.Import
	summary  Summary
	// use is what the metrics make of the rows.
	use table.Use
	// doubts gathers every sign that the file is not what the options say.
	doubts []table.Doubt
	// matches follows which parts of the file have enrolled units.
	matches matches
	// resumed says that an import of this file's outcomes has begun and not ended.
	resumed bool
	// unsureOfZone says that its times may be local, and the run is old enough for that to let it into a history.
	unsureOfZone bool
	// closed counts the outcomes that came after one of their windows had closed, and
	// vague those whose time is too coarse to be surely after the enrolment.
	closed, vague int64
	// lacking and uncovered count, by metric, the rows that went on without it: because they
	// have no value for it, or because it joined the run after their unit.
	lacking, uncovered [experiment.MetricLimit]int64
	// unenrolled counts the rows of history whose units are not enrolled.
	unenrolled int64
	// covering are the earlier imports that may have counted these rows under other
	// ids, and revisited counts the new rows that lie within their dates.
	covering  []experiment.Import
	revisited int64
}

// Import reads a file into the flag's current run. With an error, the summary has what counted before it.
func Import(ctx context.Context, st *store.Store, name string, r io.Reader, o Options) (_ Summary, err error) {
	j := &job{Options: o, store: st}
	if j.tally, err = st.Tally(ctx, o.Flag, 0); err != nil {
		return j.summary, err
	}
	if err := j.prepare(); err != nil {
		return j.summary, err
	}
	rows, err := j.sort(ctx, name, r, forWriting)
	if err != nil {
		return j.summary, err
	}
	defer func() { err = errors.Join(err, rows.close()) }()
	earlier, known := j.earlier()
	j.resumed = known && !earlier.Finished && earlier.Outcomes > 0
	if err := j.checkOverlap(ctx, rows); err != nil {
		return j.summary, err
	}
	if err := j.checkEarlyRows(ctx, rows); err != nil {
		return j.summary, err
	}
	if err := j.settleDoubts(name, "nothing was written, since an import cannot be undone"); err != nil {
		return j.summary, err
	}
	err = j.count(ctx, rows)
	j.addNotes()
	j.addImportNotes()
	return j.summary, err
}

// fileHash makes each choice of rows a file of its own. Otherwise one would finish, and replace the record of, another's import.
func (j *job) fileHash(file *table.EventFile) string {
	digest := file.Digest
	if len(j.Query.Where) > 0 {
		var conditions []string
		for _, c := range j.Query.Where {
			conditions = append(conditions, strings.ToLower(c.Column+"="+c.Value))
		}
		slices.Sort(conditions)
		digest = sha256.Sum256(fmt.Appendf(digest[:], "%q", conditions))
	}
	return hex.EncodeToString(digest[:8])
}

// prepare works out what the spec wants of the event.
func (j *job) prepare() error {
	run := j.tally.Run
	if j.Progress == nil {
		j.Progress = func(string, int64, int64) {}
	}
	j.terms, j.overridden = terms.OfRun(run), run.Spec.OverriddenArms()
	j.summary = Summary{Flag: j.Flag, Run: run.Number, Event: j.Event, DryRun: j.DryRun, ByMetric: map[string]int64{}}
	j.columns = map[int]experiment.Column{}
	var events []string
	for i, m := range run.Spec.Metrics {
		if m.Kind != experiment.Ratio && !slices.Contains(events, m.Event) {
			events = append(events, m.Event)
		}
		if m.Kind != experiment.Ratio && m.Event == j.Event && !j.HistoryOnly {
			j.metrics, j.used, j.summary.ByMetric[m.Name] = append(j.metrics, i), append(j.used, i), 0
		}
	}
	for i, c := range run.Spec.Columns() {
		if m := run.Spec.Metrics[c.Metric]; c.Lookback > 0 && m.Event == j.Event {
			j.columns[i], j.used, j.summary.ByMetric[c.Name] = c, append(j.used, c.Metric), 0
		}
	}
	switch {
	case run.Pruned:
		return fmt.Errorf("run %d of %q was pruned, so it has no units to import for", run.Number, j.Flag)
	case !slices.Contains(events, j.Event):
		return fmt.Errorf("no metric of %q counts the event %q; its events are %q", j.Flag, j.Event, events)
	case j.used == nil:
		return fmt.Errorf("%q has no history of the event %q; give its spec one, such as covariates: [{history: %s, lookback: 28d}], and restart it", j.Flag, j.Event, j.firstMetric())
	}
	j.wanted, j.eventKey = map[string][]experiment.Value{}, experiment.EventKey(run.Salt, j.Event, "")
	j.use = table.Use{Event: j.Event, Others: slices.DeleteFunc(events, func(event string) bool { return event == j.Event })}
	j.Query.Amounts = nil
	for _, i := range j.used {
		m := run.Spec.Metrics[i]
		j.use.Counts = j.use.Counts || m.Kind == experiment.Count || m.Kind == experiment.Percentile
		j.use.Sums = j.use.Sums || m.Kind == experiment.Sum
		j.use.Compares = j.use.Compares || m.Kind == experiment.Percentile || m.Above != nil || m.Below != nil
		if m.Value != "" && !slices.Contains(j.Query.Amounts, m.Value) {
			j.Query.Amounts = append(j.Query.Amounts, m.Value)
		}
		if needsValue(m) && m.Value == "" && j.Query.Value == "" {
			return fmt.Errorf("the metric %s needs each row's value; name its column with --value", m.Name)
		}
		if m.Where != nil {
			for name, values := range *m.Where {
				j.wanted[name] = append(j.wanted[name], values...)
			}
		}
	}
	j.Query.Attributes = slices.Sorted(maps.Keys(j.wanted))
	q := j.Query
	reading := sha256.Sum256(fmt.Appendf(nil, "%q %s %s %s", strings.ToLower(q.Unit+"\n"+q.Time+"\n"+q.Value+"\n"+q.ID), q.Zone, q.Order, q.Decimal))
	j.record = experiment.Import{Event: j.Event, Reading: hex.EncodeToString(reading[:4])}
	return nil
}

func (j *job) firstMetric() string {
	metrics := j.tally.Run.Spec.Metrics
	return metrics[slices.IndexFunc(metrics, func(m experiment.Metric) bool { return m.Event == j.Event })].Name
}

func needsValue(m experiment.Metric) bool {
	return m.Kind == experiment.Sum || m.Kind == experiment.Percentile || m.Above != nil || m.Below != nil
}
