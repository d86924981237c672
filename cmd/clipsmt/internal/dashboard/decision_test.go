package dashboard

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

const day = 24 * time.Hour

// planned simulates the spec of [tallytest.Planned] with other effects. Control
// converts at 5%, and a treated unit's order is worth spend times a control's.
func planned(flag string, units int, conversion, spend float64, changes ...func(*experiment.Spec)) experiment.Tally {
	spec := tallytest.Planned(0).Run.Spec
	spec.Flag = flag
	for _, change := range changes {
		change(&spec)
	}
	return tallytest.Simulate(spec, units, 1, func(u tallytest.Unit) []float64 {
		bought, order := u.Chance(0.05, conversion), float64(20+u.Rand.IntN(100))
		if u.Treated {
			order *= spend
		}
		return []float64{bought, bought * order, u.Chance(0.005, 0.005)}
	})
}

func stop(t experiment.Tally, serve experiment.Serve) experiment.Tally {
	t.Run.State, t.Run.Serve, t.Run.ChangedAt = experiment.Stopped, serve, t.At
	return t
}

// everyDecision has a run for each, whose flag is named for it.
func everyDecision() []experiment.Tally {
	return []experiment.Tally{
		planned("wait", 12000, 0.056, 1),
		planned("ship", 36000, 0.06, 1),
		planned("review", 20000, 0.0725, 0.38), // conversion is up 45%, and revenue down 45%
		planned("no_gain", 36000, 0.05, 1),
		planned("revert", 20000, 0.03, 1),
		stop(planned("undecided", 12000, 0.056, 1), experiment.ServeControl),
	}
}

// shown returns a run's page, and its row in the list.
func shown(t experiment.Tally) (page, row string) {
	h := New(sourceOf(t))
	_, page = request(h, "GET", pageOf(t.Run.Spec.Flag))
	_, row = request(h, "GET", "/")
	return part(page, "<main", "</main>"), part(row, "<li ", "</li>")
}

// part returns the text from the first from to the next to.
func part(s, from, to string) string {
	_, s, _ = strings.Cut(s, from)
	s, _, _ = strings.Cut(s, to)
	return s
}

func has(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

func lacks(t *testing.T, text string, unwanted ...string) {
	t.Helper()
	for _, bad := range unwanted {
		if strings.Contains(text, bad) {
			t.Errorf("%q is in:\n%s", bad, text)
		}
	}
}

func TestTheDecisionLeads(t *testing.T) {
	wants := map[string]struct {
		label, listed, next, when string
		checks                    []string
	}{
		"wait":      {"wait", "running", "", "Expected to end by 2026-04-0", nil},
		"ship":      {"ship", "ship", "clipsmt stop ship --serve treatment", "Decided 2026-03-", []string{"passed", "passed"}},
		"review":    {"review", "review", "clipsmt pause review", "Decided 2026-03-", []string{"failed", "passed"}},
		"no_gain":   {"no gain", "no gain", "clipsmt stop no_gain --serve control", "Decided 2026-03-", nil},
		"revert":    {"revert", "revert", "clipsmt stop revert --serve control", "Decided 2026-03-", nil},
		"undecided": {"no decision", "no decision", "", "", nil},
	}
	for _, tally := range everyDecision() {
		name := tally.Run.Spec.Flag
		t.Run(name, func(t *testing.T) {
			want, d := wants[name], report.Build(tally).Decision
			page, row := shown(tally)
			lead := part(page, "<section", "</section>")
			has(t, lead, `class="card decision `+name+`"`, d.Reason)
			has(t, lead, d.Notes...)
			has(t, lead, ">"+want.label+"</p>", "<progress value=", "of 40,000 units)", want.when)
			has(t, row, `class="`+name+`"`, ">"+want.listed+"</p>")
			if got := part(lead, "<code>", "</code>"); got != want.next {
				t.Errorf("the next command is %q, want %q", got, want.next)
			}
			var checks []string
			for _, match := range regexp.MustCompile(`class="pill (\w+)"`).FindAllStringSubmatch(lead, -1) {
				checks = append(checks, match[1])
			}
			if !slices.Equal(checks, want.checks) {
				t.Errorf("the checks are %v, want %v", checks, want.checks)
			}
			if want.next != "" {
				has(t, row, d.Reason, want.next)
				has(t, row, d.Notes...)
			} else {
				lacks(t, row, d.Reason, "<code>")
			}
			has(t, page, "Evidence on conversion", "control gets</dt><dd><code>false", "treatment gets</dt><dd><code>true", display.Audience(tally.Run.Spec))
			lacks(t, page, `id="trend"`)
		})
	}
}

func TestARunThatHasShippedDoesNotLookLikeOneThatShould(t *testing.T) {
	ship, review := tallytest.Planned(36000), planned("review", 20000, 0.0725, 0.38)
	page, row := shown(stop(ship, experiment.ServeTreatment))
	has(t, page, "<h2>Done</h2>", `id="action">shipped<`)
	has(t, row, ">shipped</p>", "serves treatment", "conversion <strong>+15%</strong>", "raises conversion")
	lacks(t, row, "<code>")
	_, row = shown(stop(planned("revert", 20000, 0.03, 1), experiment.ServeControl))
	has(t, row, ">reverted</p>", "serves control", "conversion <strong>-42%</strong>")
	lacks(t, row, "<code>")
	page, row = shown(stop(ship, experiment.ServeControl))
	has(t, row, ">decided ship</p>", "serves control")
	has(t, page, "--serve treatment")
	review.Run.State = experiment.Paused
	_, row = shown(review)
	has(t, row, "lowers revenue", "Weigh it up")
}

// Neither a better first metric nor the checks of an earlier decision may hide why the run was stopped.
func TestAGuardrailsStopLeadsAndIsSaidOnce(t *testing.T) {
	for _, tally := range []experiment.Tally{rates("a", 2000, 0.1, 0.3), tallytest.Planned(36000)} {
		tally = stop(tally, experiment.ServeControl)
		tally.Run.StoppedBy = &experiment.Harm{Metric: "crashes", Reason: "guardrail crashes is worse"}
		page, row := shown(tally)
		for _, text := range []string{part(page, "<section", "</section>"), row} {
			has(t, text, ">stopped for harm</p>", "because guardrail crashes is worse", "<code>clipsmt restart ")
			lacks(t, text, "better", "passed", "Decided", "The effect on")
		}
		if n := strings.Count(page, "guardrail crashes is worse"); n != 1 {
			t.Errorf("the stop is said %d times", n)
		}
		if tally.Run.Spec.Horizon > 0 {
			has(t, part(page, "<h2>crashes", "</section>"), "by its guardrail", "Its guardrail has found harm")
		}
	}
}

func TestAStoppedRunPromisesNothingMore(t *testing.T) {
	page, _ := shown(crashed("a"))
	has(t, page, `36 of 124 treated units had the event "crash"`, "enrolment had ended or was on hold")
	lacks(t, page, "Not yet", ">collecting<", "pause", "<progress", "begins")
}

func TestASpoilingWarningIsMarked(t *testing.T) {
	tally := tallytest.Planned(36000)
	tally.Counters.Crossed, tally.Counters.Dropped = 9000, 9000
	page, row := shown(tally)
	has(t, page, "decision review", "Warning dropped, which spoils the result:")
	has(t, row, ">needs a fix</p>", "2 warnings", "Next:")
	lacks(t, part(page, "<section", "</section>")+row, "The effect on", `id="effect"`, "conversion <strong>")
}

func TestEachCheckSaysWhatItFound(t *testing.T) {
	interval := report.Build(tallytest.Planned(36000)).Decision.Checks[1].Interval
	for _, c := range []struct {
		check  report.Check
		margin float64
		want   string
	}{
		{report.Check{Status: report.Passed, Interval: interval}, 0, "not shown to be worse"},
		{report.Check{Status: report.Passed}, 0, "too few outcomes to judge"},
		{report.Check{Status: report.Passed}, 0.002, "within its margin of 0.2 pp"},
		{report.Check{Status: report.Unproven}, 0.002, "not shown to be within its margin of 0.2 pp"},
		{report.Check{Status: report.Pending}, 0.002, "its 1d12h window has not closed"},
		{report.Check{Status: report.Unjudged}, 0, "not judged, because it has never had an event"},
		{report.Check{Status: report.Hopeless}, 0.002, "next to no chance of being shown to be within its margin of 0.2 pp by the horizon"},
		{report.Check{Status: report.Suspect}, 0, "may yet prove to be worse"},
		{report.Check{Status: report.Failed, Interval: interval}, 0.002, "worse"},
	} {
		row := newCheckRow(c.check, report.Metric{Kind: experiment.Binary, Window: experiment.Duration(36 * time.Hour), Margin: c.margin})
		if row.Finding != c.want || (row.Range == "") != (c.check.Interval == nil) {
			t.Errorf("%+v, want %q", row, c.want)
		}
	}
}

func TestAnEarlyStopLeadsWithTheNumberToQuote(t *testing.T) {
	early := tallytest.Planned(36000)
	page, row := shown(early)
	s := newSnapshot(early)
	headline, q := s.view().Cards[0].Forest.Rows[0].Words, s.view().Quote
	has(t, s.report.Decision.Summary, "about "+q.Estimate+" ("+q.Lift+")", q.Interval+" ("+q.LiftInterval+")")
	has(t, part(page, `id="answer">`, `id="why"><strong>Why:`), s.report.Decision.Summary)
	has(t, page, `"Effect">`+headline.Estimate+" <small>"+headline.Interval, "tends to be too large")
	has(t, row, q.Lift+"</strong> <small>"+q.LiftInterval)
	lacks(t, page, `id="effect"`)

	waiting := planned("wait", 12000, 0.056, 1)
	page, _ = shown(waiting)
	headline = newSnapshot(waiting).view().Cards[0].Forest.Rows[0].Words
	has(t, page, `id="effect">`+headline.Estimate+"<", `id="lift">`+headline.Lift+"<", `"Lift">`+headline.Lift+" <small>"+headline.LiftInterval)
	lacks(t, page, `id="why"`, "tends to be too large")
}

func TestSegmentsShowTheirLift(t *testing.T) {
	tally := tallytest.Checkout(20000)
	page, _ := shown(tally)
	for _, s := range report.Build(tally).Segments {
		m := s.Metrics[0]
		has(t, part(page, `"row">`+s.Name, "</tr>"), display.Lift(m.Lift, m.LiftInterval)+" <small>"+display.LiftInterval(*m.LiftInterval))
	}
}

func TestUnitsAfterTheDecisionGetNoVerdict(t *testing.T) {
	page, _ := shown(tallytest.Planned(36000))
	for _, metric := range []string{"conversion", "revenue"} {
		card := part(page, "<h2>"+metric, "</section>")
		has(t, card, "Overall <small>at the decision", "with later units", `<tr class="aside">`, "These numbers change the decision only if they speak against it.")
		lacks(t, part(card, "<details>", "</details>"), "pill")
	}
	has(t, page, "guardrail, margin 0.5 pp", "those of the 2 other metrics are widened")

	page, _ = shown(planned("wait", 12000, 0.056, 1))
	has(t, part(page, "<small>with open windows", "</tr>"), "pill")
	lacks(t, page, "after the decision")
}

func TestARunWithNoUnits(t *testing.T) {
	page, row := shown(tallytest.Planned(0))
	has(t, page, ">wait</p>", "no unit has enrolled", "zone better", "zone hopeless", "zone worse", "only the boundaries are shown")
	has(t, row, ">0 units<", `<progress value="0"`)
	lacks(t, page, `class="line"`, `class="end"`, `id="enrolment"`, `id="effect"`, "Expected")
}

func TestARunWithoutAHorizonKeepsTheEffectChart(t *testing.T) {
	page, row := shown(rates("a", 2000, 0.1, 0.1))
	has(t, page, ">wait</p>", "Without a horizon", "<h2>Effect on conversion as units accumulate", `class="band"`)
	lacks(t, page+row, "<progress", "Evidence on")
}

func TestARunThatIsTooYoungSaysWhenItEnds(t *testing.T) {
	tally := rates("a", 2000, 0.1, 0.3)
	tally.Run.Spec.MinDuration = experiment.Duration(7 * day)
	page, row := shown(tally)
	has(t, page, "Lasts at least</dt><dd>7d", ">wait</p>", "Expected to end by 2026-03-09 09:00:00 UTC")
	has(t, row, ">running</p>")
}

func TestAwkwardNamesStayText(t *testing.T) {
	for _, name := range tallytest.AwkwardNames {
		tally := awkward(name)
		var file strings.Builder
		if err := WriteHTML(&file, tally, nil); err != nil {
			t.Fatal(err)
		}
		lacks(t, file.String(), "<script", "<img", "\x1b", "\u202e")
		page, row := shown(tally)
		for _, text := range []string{page, row} {
			has(t, text, "raises "+display.Plain(name), display.Plain(display.Command("stop", name)))
		}
		has(t, page, "<strong>"+display.Plain(name)+"</strong>: ", "The evidence on "+display.Plain(name))
	}
}
