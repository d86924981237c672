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

// testdata/format1 is one experiment as format version 1 stores it: its keys, as
// Redis commands, and its backup. Users have data like it, so never rewrite those files.

func TestFormat1KeysOpen(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		var commands [][][]byte
		testenv.OK(t, json.NewDecoder(must(gzip.NewReader(fixture(t, "keys.json.gz")))(t)).Decode(&commands))
		raw := testenv.RedisClient(t, url)
		for _, command := range commands {
			words := make([]any, len(command))
			for i, word := range command {
				words[i] = string(word)
			}
			testenv.OK(t, raw.Do(t.Context(), words...).Err())
		}
		checkFormat1(t, open(t, url))
	})
}

func TestFormat1BackupOpens(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		st := open(t, url)
		must(st.Restore(t.Context(), fixture(t, "experiment.backup")))(t)
		checkFormat1(t, st)
	})
}

func fixture(t *testing.T, name string) *os.File {
	f := must(os.Open("testdata/format1/" + name))(t)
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
		series := make([]neyman.Series, len(run.Spec.SegmentNames()))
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
