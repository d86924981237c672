package store_test

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// Each folder of testdata is one experiment as a format stores it: its keys, as Redis
// commands, and its backup. Users have data like it, so never rewrite those files.
var formats = map[string]func(*testing.T, *store.Store){"format1": checkFormat1, "format2": checkFormat2, "format3": checkFormat3}

func TestTheKeysOfEveryFormatOpen(t *testing.T) { eachFormat(t, loadKeys) }

func loadKeys(t *testing.T, format, url string) {
	var commands [][][]byte
	testenv.OK(t, json.NewDecoder(must(gzip.NewReader(fixture(t, format, "keys.json.gz")))(t)).Decode(&commands))
	raw := testenv.RedisClient(t, url)
	for _, command := range commands {
		words := make([]any, len(command))
		for i, word := range command {
			words[i] = string(word)
		}
		testenv.OK(t, raw.Do(t.Context(), words...).Err())
	}
}

func TestTheBackupOfEveryFormatOpens(t *testing.T) {
	eachFormat(t, func(t *testing.T, format, url string) {
		must(open(t, url).Restore(t.Context(), fixture(t, format, "experiment.backup")))(t)
	})
}

// eachFormat checks what load has put in an empty Redis.
func eachFormat(t *testing.T, load func(t *testing.T, format, url string)) {
	for format, check := range formats {
		t.Run(format, func(t *testing.T) {
			testenv.BothRedises(t, func(t *testing.T, url string) {
				load(t, format, url)
				check(t, open(t, url))
			})
		})
	}
}

func fixture(t *testing.T, format, name string) *os.File {
	f := must(os.Open("testdata/" + format + "/" + name))(t)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func checkFormat1(t *testing.T, st *store.Store) {
	equal(t, "contents", describe(t, st), string(must(os.ReadFile("testdata/format1/contents.txt"))(t)))

	// It also carries on: its writer is known, and it takes new units.
	w := writer{t: t, st: st, run: must(st.Resume(t.Context(), flag))(t), name: "w", next: 0.5}
	w.fill(250, 260)
	equal(t, "units after a resent batch", w.verify().Units, 250)
	w.name = "new host"
	w.fill(250, 400)
	equal(t, "units", w.verify().Units, 400)
}

// describe puts into words what users would miss if it changed.
func describe(t *testing.T, st *store.Store) string {
	var text strings.Builder
	fmt.Fprintf(&text, "flags %q\n", must(st.Flags(t.Context()))(t))
	for number := 1; number <= 2; number++ {
		tally := must(st.Tally(t.Context(), flag, number))(t)
		run, r := tally.Run, report.Build(tally)
		fmt.Fprintf(&text, "\nrun %d %s since %s, salt %s, %s\n", number, run.State, run.ChangedAt, run.Salt, tally.Audit[1].Action)
		fmt.Fprintf(&text, "arms %s and %s, segments %q, exclude %v, window %s\n", run.Spec.Control, run.Spec.Treatment, run.Spec.SegmentNames(), run.Spec.Exclude, run.Spec.Metrics[2].Window)
		fmt.Fprintf(&text, "%d control, %d treatment, %d stages, %d events, %d unknown\n", r.Units.Control, r.Units.Treatment, r.Stages, r.Health.Events, r.Health.UnknownUnit)
		// A report's estimate may improve. That of a Series never changes, and rests on every stage.
		series := make([]neyman.Series, len(run.Spec.SegmentNames())) //nolint:staticcheck // the fixture has its values
		for _, stage := range tally.Stages {
			series[stage.Segment].Add(neyman.Stage{Allocation: stage.Allocation, Arms: stage.Metrics[0]})
		}
		var all neyman.Scores
		for _, s := range series {
			all.Merge(s.Scores)
		}
		fmt.Fprintf(&text, "conversion %.9f, se %.9f\n", all.Estimate().ATE, all.Estimate().SE)
		records := map[experiment.Key]store.Record{}
		for record, err := range st.Records(t.Context(), run) {
			testenv.OK(t, err)
			record.Outcomes = slices.Clone(record.Outcomes)
			records[record.Key] = record
		}
		for _, id := range []string{"u0", "u1", "u33", "u149"} {
			u := records[experiment.Identify(run.Salt, id).Key]
			fmt.Fprintln(&text, id, u.Key, u.Arm, u.Stage, u.Segment, u.Allocation, u.EnrolledAt, u.Covariate, u.Outcomes)
		}
		equal(t, "differences", len(must(st.Verify(t.Context(), flag, number))(t).Differences), 0)
	}
	return text.String()
}

func checkFormat2(t *testing.T, st *store.Store) {
	equal(t, "contents", describe(t, st)+describeFormat2(t, st), string(must(os.ReadFile("testdata/format2/contents.txt"))(t)))

	// It also carries on: an imported row is known, and a unit that had only a history keeps it.
	w := writer{t: t, st: st, run: must(st.Head(t.Context(), flag, 0))(t).Run, name: "new host", next: 0.5}
	added := must(st.Import(t.Context(), w.run, []store.Row{
		{Key: w.unit("u1").Key, ID: experiment.EventKey(w.run.Salt, "purchase", "old-1"), Columns: 1, Value: 1},
		{Key: w.unit("u1").Key, ID: experiment.EventKey(w.run.Salt, "purchase", "new"), Columns: 1, Value: 1},
	}))(t)
	equal(t, "rows that were new", fmt.Sprint(added), "[false true]")
	w.fill(200, 400)
	equal(t, "units", w.verify().Units, 400)
	late, _, err := st.Find(t.Context(), w.run, "u299")
	testenv.OK(t, err)
	equal(t, "the history of a later unit", late.Covariates[0], 299)
}

// describeFormat2 has what describe lacks.
func describeFormat2(t *testing.T, st *store.Store) string {
	var text strings.Builder
	for number := 1; number <= 2; number++ {
		tally := must(st.Tally(t.Context(), flag, number))(t)
		run, all := tally.Run, tally.Run.Spec.EmptyStage()
		fmt.Fprintf(&text, "\nrun %d: %s\n", number, must(json.Marshal(run.Spec))(t))
		fmt.Fprintln(&text, "range", tally.Range.Low, tally.Range.High)
		for _, i := range tally.Imports {
			fmt.Fprintln(&text, "import", i.Event, i.File, i.History, i.Outcomes, i.Finished)
		}
		health := report.Build(tally).Health
		fmt.Fprintln(&text, "evaluations", health.Traffic.Evaluations.Admitted, health.Traffic.Evaluations.Overridden, "duplicates", health.Duplicate)
		for _, m := range health.ByMetric {
			fmt.Fprintln(&text, m.Metric, m.Control.Events, m.Treatment.Events, m.Control.Capped, m.Treatment.Capped, m.TooEarly, m.PassedOver)
		}
		for _, stage := range tally.Stages {
			all.Add(stage)
		}
		for m, sums := range all.Metrics {
			fmt.Fprintf(&text, "metric %d: %.6f %.6f\n", m, sums.Control.Sum, sums.Treatment.Sum)
		}
		for _, id := range []string{"u0", "u1", "u33", "u149", "u299"} {
			u, enrolled, err := st.Find(t.Context(), run, id)
			testenv.OK(t, err)
			fmt.Fprintln(&text, id, enrolled, u.Covariates, u.Totals)
		}
	}
	return text.String()
}
