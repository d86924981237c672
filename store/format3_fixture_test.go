package store_test

import (
	"fmt"
	"hash/crc32"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// The fixture of format 3 was written by a real app, plugin and command line. Both of its runs have a ramp that
// has taken a step, a metric from a library, percentiles, breakdowns, and metrics and a breakdown that joined later.
// A guardrail stopped run 1. Run 2 has three treatments, of which one was dropped, and a unit that was forgotten.
const fixture3 = "price"

func checkFormat3(t *testing.T, st *store.Store) {
	equal(t, "contents", describeFormat3(t, st), string(must(os.ReadFile("testdata/format3/contents.txt"))(t)))

	// It also carries on: new units go only to the live arms, and the ramp takes its next step.
	head := must(st.Head(t.Context(), fixture3, 0))(t)
	w, arms := writer{t: t, st: st, run: head.Run, name: "new host", next: 0.5}, map[int]bool{}
	for i := range 100 {
		arms[int(w.enrolLate(fmt.Sprint("new", i), head.Segments[0].Stage, time.Now()).Arm)] = true
	}
	equal(t, "the arms of new units", fmt.Sprint(arms), "map[0:true 1:true 2:true]")
	equal(t, "units", w.verify().Units, 430)
	run := must(st.Advance(t.Context(), w.tally(), 0, "", nil))(t)
	equal(t, "the share after a step", run.Step().Share, 1)
}

// Backups leave these out.
func TestTheNoticesOfFormat3Open(t *testing.T) {
	url := testenv.Redis(t)
	loadKeys(t, "format3", url)
	st := open(t, url)
	log, _, err := st.Notices(t.Context(), fixture3, "")
	testenv.OK(t, err)
	var got []string
	for _, n := range log {
		got = append(got, fmt.Sprint(n.Number, " ", n.Type, " ", n.Run, " ", n.Owner))
	}
	equal(t, "notices", strings.Join(got, ", "),
		"1 started 1 payments, 2 ramped 1 payments, 3 decided 1 payments, 4 stopped 1 payments, 5 started 2 payments, 6 dropped 2 payments, 7 ramped 2 payments")
	equal(t, "a webhook's cursor is kept", must(st.Cursor(t.Context(), fixture3, "d127b076f7322f2a"))(t) != "", true)
}

func describeFormat3(t *testing.T, st *store.Store) string {
	var text strings.Builder
	say := func(words ...any) { fmt.Fprintln(&text, words...) }
	for number := 1; number <= 2; number++ {
		tally := must(st.Tally(t.Context(), fixture3, number))(t)
		run, spec := tally.Run, tally.Run.Spec
		say("run", number, "format", run.Format(), run.State, run.Serve, "since", run.ChangedAt, "salt", run.Salt)
		_, notes := spec.CutNotes()
		say("spec", notes, spec.Aim, spec.Horizon, spec.Variants(), spec.TreatmentCost, spec.Ramp.Shares, spec.Ramp.Every, spec.Auto, spec.Assignment)
		for _, b := range spec.Breakdowns {
			say("breakdown", b.Attribute, b.Values)
		}
		for _, step := range run.Course.Steps {
			say("step", step.Share, step.At, step.Units, step.Evaluations)
		}
		for _, drop := range run.Drops {
			say("drop", drop.Treatment, drop.At)
		}
		if h, d := run.StoppedBy, tally.FirstDecision; h != nil {
			say("harm", h.Metric, h.Control.N, h.Control.Sum, h.Treatment.N, h.Treatment.Sum, "first decision", d.Action, d.At, d.Rules)
		}
		say("stages", len(tally.Stages), "events", tally.Counters.Events, "duplicates", tally.Counters.Duplicate, "forgotten", tally.Counters.Forgotten)
		for i, m := range spec.Metrics {
			say("metric", m.Name, m.Kind, m.Value, m.Margin, m.RelativeMargin, m.Informational, m.Percentile, m.MaxEvents, "from stage", run.JoiningOf(i).Stage)
			for arm := range spec.Variants() {
				var units int64
				var sum, weight float64
				for _, stage := range tally.Stages {
					sums := stage.Sums(i, experiment.Arm(arm))
					units, sum = units+sums.N, sum+sums.Sum
				}
				for _, h := range tally.Histograms {
					for b := 0; h.Metric == i && int(h.Arm) == arm && b < len(h.Bands); b++ {
						for j, value := range h.Bands[b].Values {
							weight += value * h.Bands[b].Weights[j]
						}
					}
				}
				fmt.Fprintf(&text, "  arm %d: %d units, sum %.4f, histogram %.0f\n", arm, units, sum, weight)
			}
		}
		// A checksum stands for the units that are not written out.
		all := crc32.NewIEEE()
		for u, err := range st.Records(t.Context(), run) {
			testenv.OK(t, err)
			line := fmt.Sprintln("unit", u.Key, int(u.Arm), u.Stage, u.Segment, u.Closed, u.EnrolledAt, u.Covariates, u.Totals,
				spec.Breakdowns[0].Name(u.Group(0)), spec.Breakdowns[1].Name(u.Group(1)), u.Values(3), u.Values(9))
			if _, _ = all.Write([]byte(line)); u.Key[0] < 10 {
				text.WriteString(line)
			}
		}
		say("all units", all.Sum32())
		equal(t, "differences", len(must(st.Verify(t.Context(), fixture3, number))(t).Differences), 0)
	}
	return text.String()
}
