package dashboard

import (
	"fmt"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

func TestALinkKeepsItsRun(t *testing.T) {
	first := crashed("a")
	_, row := shown(first)
	link := "/" + part(row, `href="`, `"`)

	_, page := request(New(sourceOf(first, planned("a", 100, 0.05, 1))), "GET", link)
	has(t, part(page, "<main", "<h1>"), "A later run has replaced this one.", `<a href="?flag=a&run=2">Go to run 2`)
	has(t, page, "Run 1 began", "because guardrail crashes is worse")
	lacks(t, page, "<code>clipsmt", "clipsmt delete", "has been deleted")

	// The experiment is deleted, and applied again.
	again := planned("a", 100, 0.05, 1)
	again.Run.StartedAt = again.Run.StartedAt.Add(-day)
	_, page = request(New(sourceOf(again)), "GET", link)
	has(t, part(page, "<main", "<h1>"), "The run that this link was made for has been deleted.", `data-address="`+link[1:]+`"`)
}

func TestARampShowsItsStepsAndItsNotices(t *testing.T) {
	tally := rollout("a", 1)
	source := sourceOf(tally)
	source.notices["a"] = append(noticesOf(tally), noticesOf(tally)[0], noticesOf(tally)[0])
	source.notices["a"][3].Run, source.notices["a"][4].ID = 2, ""
	_, page := request(New(source), "GET", pageOf("a"))
	has(t, part(page, `id="ramp"`, "</section>"), "1,544 of the 3,120 units so far have had the treatment. About 25% of the audience is treated now.",
		"10%</th><td><time>Mar 2 10:00</time></td><td>600<", "50%</th><td><time>Mar 2 11:00</time></td><td>2,400<", "100%</th><td><time>Mar 2 12:00</time></td><td>at the earliest")
	notices := part(page, `id="notices"`, "</section>")
	has(t, part(notices, "<li", "</li>"), "<p>Ramped from 10% to 50%")
	has(t, notices, "cannot be shown: 1.")
	if n := strings.Count(notices, "<li"); n != 3 {
		t.Errorf("%d notices, want 3", n)
	}

	// The chart runs from 09:00 to 13:00, and it is 11:40.
	v := newSnapshot(tally).view().RampView
	if c := v.StepsChart; c.Line != "0,98 25,98 25,90 50,90 50,50 66.67,50 " || c.Planned != "66.67,50 75,50 75,0 100,0 " {
		t.Errorf("the steps are %q, and then %q", c.Line, c.Planned)
	}
	has(t, v.ExposureChart.Description, "1,544")
	if v := newSnapshot(stop(tally, experiment.ServeControl)).view().RampView; len(v.Steps) != 3 || v.StepsChart.Planned != "" || strings.Contains(v.Exposure, "now") {
		t.Errorf("a stopped ramp has %+v", v)
	}
}

func TestNoticesAreReadAgainOnlyIfThereIsANewOne(t *testing.T) {
	source := sourceOf(rates("a", 10, 0.1, 0.1))
	m := newReader(source, refresh).now(t.Context())
	for _, c := range []struct {
		stored   []string
		logsRead int64
	}{{[]string{"1"}, 1}, {[]string{"1"}, 1}, {[]string{"1", "2"}, 2}, {[]string{"1", "2"}, 2}, {nil, 3}} {
		source.notices["a"] = notice.ParseLog(c.stored)
		log, err := m.notices(t.Context(), "a", 0)
		if n := source.logsRead.Load(); err != nil || len(log) != len(c.stored) || n != c.logsRead {
			t.Errorf("with %q: %d notices after %d whole reads, want %d reads; error %v", c.stored, len(log), n, c.logsRead, err)
		}
	}
}

func TestADroppedTreatmentsUnitsAreNoLongerExposed(t *testing.T) {
	tally := tallytest.Prices(9000)
	tally.Run.Spec.Ramp = &experiment.Ramp{Shares: []float64{0.5}}
	s := newSnapshot(tally)
	live := s.report.Comparisons[0].Units.Treatment + s.report.Comparisons[1].Units.Treatment
	has(t, s.view().RampView.Exposure, fmt.Sprintf("About %.0f%% of the audience", 50*float64(live)/9000))
}

func TestAnIntervalClearsItsMarginExactlyWhenThatIsMet(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(240) {
		spec := tallytest.Conversion("a")
		m := &spec.Metrics[0]
		spec.Aim, m.Goal = experiment.NoHarm, []experiment.Goal{experiment.Increase, experiment.Decrease}[seed%2]
		if m.RelativeMargin = 0.15; seed%4 < 2 {
			m.RelativeMargin, m.Margin = 0, 0.045
		}
		f := newSnapshot(tallytest.Simulate(spec, 3000, seed, tallytest.Rates(0.3, 0.15+0.3*float64(seed)/240))).view().Cards[0].Forest
		row, from, to := f.Rows[0], f.Margin.From, f.Margin.From+f.Margin.Width
		drawn := report.Unmet
		if row.Hi < from || row.Lo > to {
			drawn = report.Met
		} else if from < row.Lo && row.Hi < to {
			drawn = report.Exceeded
		}
		if seen[fmt.Sprint(drawn, seed%4)] = true; drawn != row.MarginVerdict {
			t.Errorf("seed %d: %v to %v against %+v, but the margin is %s", seed, row.Lo, row.Hi, *f.Margin, row.MarginVerdict)
		}
	}
	if len(seen) != 12 {
		t.Errorf("only %v were tried", seen)
	}
}

func TestTheAllocationComesForwardOnlyWhenItHasMoved(t *testing.T) {
	page, _ := shown(tallytest.Planned(36000))
	lacks(t, part(page, "<main", `id="setup"`), "llocation", "ariance")
	has(t, part(page, `id="setup"`, "</section>"), "Allocation over time")

	page, _ = shown(rates("a", 5000, 0.5, 0.95))
	has(t, part(page, `id="decision"`, "</section>"), `Allocation</dt><dd class="big">29.2%`, "Variance saved")
	has(t, page, `id="allocation"`)
}

func TestTablesNameWhatTheyShow(t *testing.T) {
	tally := tallytest.Checkout(20000)
	page, _ := shown(tally)
	has(t, page, "Covariate</dt><dd>past_spend", "<small>9,290 units</small>")
	has(t, part(page, `class="legend"`, "</ul>"), "> ios<", "> android<", "> web<", "> other<")
	// One segment has a headline for revenue, and the others only a result with open windows.
	revenue := part(page, "<h2>revenue", "</section>")
	has(t, part(revenue, "", "<details>"), `"row">ios<`, `"row">android <small>with open windows`)
	has(t, part(revenue, "<details>", "</details>"), `"row">ios <small>with open windows`)

	page, _ = shown(huge("a"))
	has(t, page, `Use the model small."</code>`, `Use the model large."</code>`)
	page, _ = shown(stop(huge("a"), experiment.ServeControl))
	has(t, page, `give everyone ...rice. Use the model small."`)
}

func TestATermIsExplainedOnceWhereItFirstAppears(t *testing.T) {
	page, _ := shown(rollout("a", 1))
	for term, section := range map[string]string{"Horizon": `id="decision"`, "Margin": `id="decision"`, "Window": "<h2>conversion", "Guardrail": "<h2>errors"} {
		has(t, part(page, section, "</section>"), "<dfn>"+term+"</dfn>")
		if n := strings.Count(page, "<dfn>"+term); n != 1 {
			t.Errorf("%s is explained %d times", term, n)
		}
	}
	lacks(t, page, "<dfn>Segment")
}

func TestANameThatRunsFromRightToLeftIsSetApart(t *testing.T) {
	for words, want := range map[string]string{
		"raises המרה 2 שלב by 5%": "raises <bdi>המרה 2 שלב</bdi> by 5%", "آيفون: 12 of <b>, أ": "<bdi>آيفون</bdi>: 12 of &lt;b&gt;, <bdi>أ</bdi>",
	} {
		if got := string(text(words)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
