package report_test

import (
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

func TestWhatNeedsAPerson(t *testing.T) {
	type edit = func(*experiment.Tally)
	undecided := func(horizon int64, units int, rate float64) experiment.Tally {
		return tallytest.Simulate(with(func(s *experiment.Spec) { s.Horizon = horizon }), units, 1, tallytest.Rates(rate, rate))
	}
	stopped := func(serve experiment.Serve) edit {
		return func(t *experiment.Tally) { t.Run.State, t.Run.Serve, t.Run.ChangedAt = experiment.Stopped, serve, t.At }
	}
	later := func(d time.Duration) edit { return func(t *experiment.Tally) { t.At = t.At.Add(d) } }
	paused := func(t *experiment.Tally) { t.Run.State = experiment.Paused }
	spoiled := func(t *experiment.Tally) { t.Counters.Dropped = 9000 }
	replaced := func(t *experiment.Tally) { t.Replaced = true }
	tripped := func(t *experiment.Tally) {
		t.Run.StoppedBy = &experiment.Harm{Metric: "crashes", Reason: "guardrail crashes is worse"}
	}
	harmful := tallytest.Simulate(tallytest.Conversion("f"), 3000, 1, tallytest.Rates(0.3, 0.1))
	loser := tallytest.Prices(18000)
	loser.Run.Drops = nil
	// Beside a treatment that does nothing, b has these rates of a good outcome and of a bad one.
	rivals := func(good, bad float64, guarded bool) experiment.Tally {
		spec := experiment.Spec{
			Flag: "f", Control: experiment.Int(0), Treatments: map[string]experiment.Value{"a": experiment.Int(1), "b": experiment.Int(2)},
			Ramp:    &experiment.Ramp{Shares: []float64{0.1, 1}, Every: experiment.Duration(99 * day)},
			Metrics: []experiment.Metric{{Name: "good", Event: "good", Kind: experiment.Binary}, {Name: "bad", Event: "bad", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: guarded}},
		}
		return tallytest.Simulate(spec, 3000, 1, func(u tallytest.Unit) []float64 {
			u.Treated = u.Arm == 2
			return []float64{u.Chance(0.3, good), u.Chance(0.1, bad)}
		})
	}
	droppedB := func(t *experiment.Tally) {
		t.Run.Drops = []experiment.Drop{{Treatment: "b", At: t.At, Action: "revert", Reason: "The guardrail bad is worse.", Harm: &experiment.Harm{Metric: "bad"}}}
	}
	lastsAMonth := with(func(s *experiment.Spec) { s.Horizon, s.MinDuration = 1000, experiment.Duration(30*day) })
	for name, c := range map[string]struct {
		tally experiment.Tally
		edits []edit
		want  report.Need
		says  string
	}{
		"a run that is under way":                 {undecided(50000, 2000, 0.1), nil, "", ""},
		"one that has just begun":                 {undecided(50000, 0, 0.1), nil, "", ""},
		"one that is quiet for a weekend":         {undecided(5000, 1000, 0.1), []edit{later(3 * day)}, "", ""},
		"a decision to ship":                      {tallytest.Planned(36000), nil, report.ToDecide, "clipsmt stop one-click --serve treatment"},
		"one that has shipped":                    {tallytest.Planned(36000), []edit{stopped(experiment.ServeTreatment)}, "", ""},
		"one that a person chose to drop":         {tallytest.Planned(36000), []edit{stopped(experiment.ServeControl)}, "", ""},
		"harm that is still served":               {harmful, []edit{stopped(experiment.ServeTreatment)}, report.ToDecide, "clipsmt stop f --serve control"},
		"harm that was reverted":                  {harmful, []edit{stopped(experiment.ServeControl)}, "", ""},
		"harm despite a warning":                  {harmful, []edit{spoiled}, report.ToDecide, "--serve control"},
		"a guardrail's stop":                      {tallytest.Planned(900), []edit{tripped, stopped(experiment.ServeControl)}, report.ToMend, "clipsmt restart one-click"},
		"one that was handed back":                {tallytest.Planned(900), []edit{tripped, stopped(experiment.ServeFlag)}, "", ""},
		"one that was restarted":                  {tallytest.Planned(900), []edit{tripped, stopped(experiment.ServeControl), replaced}, "", ""},
		"a warning before a decision":             {undecided(50000, 2000, 0.1), []edit{spoiled}, report.ToCure, `The warning "dropped" spoils the result.`},
		"a warning after one":                     {tallytest.Planned(36000), []edit{spoiled}, report.ToCure, `The warning "dropped" spoils the result.`},
		"a flag that is never evaluated":          {undecided(50000, 0, 0.1), []edit{later(2 * time.Hour)}, report.ToCure, "not_evaluated"},
		"a treatment that has lost":               {loser, nil, report.ToDrop, "clipsmt drop price p49"},
		"a pause":                                 {undecided(50000, 2000, 0.1), []edit{paused}, report.ToResume, "clipsmt resume f"},
		"a pause far from the horizon":            {tallytest.Planned(900), []edit{paused}, report.ToResume, "short of its horizon"},
		"a pause while the last windows close":    {tallytest.Planned(27000), []edit{paused}, "", ""},
		"a rival's review that holds a ramp":      {rivals(0.6, 0.5, false), nil, report.ToDrop, "clipsmt drop f b"},
		"a rival's harm that is still served":     {rivals(0.3, 0.5, true), []edit{droppedB, stopped("b")}, report.ToDecide, "serves treatment b, whose decision is revert.clipsmt stop f --serve control"},
		"a rival's harm that is not":              {rivals(0.3, 0.5, true), []edit{droppedB, stopped("a")}, "", ""},
		"a ramp with no app":                      {rampOf(500, hour, good(0.3, 0.3).within(0.3)), []edit{later(60 * day)}, report.ToRethink, "the ramp has not ended"},
		"few outcomes, but no end at the horizon": {tallytest.Simulate(lastsAMonth, 20000, 1, tallytest.Rates(0.01, 0.01)), nil, "", ""},
		"a ramp in its time":                      {rampOf(500, experiment.Duration(99*day), good(0.3, 0.3).within(0.3)), nil, "", ""},
		"a ramp that is held":                     {rampOf(500, hour, good(0.3, 0.3).within(0.3)), []edit{fellSilent(0)}, report.ToUnblock, "The ramp is overdue. 2% of the audience takes part. The apps fell silent"},
		"too few outcomes by the horizon":         {undecided(4000, 2000, 0.001), nil, report.ToRethink, "At this rate conversion will have about"},
		"no more units":                           {undecided(50000, 2000, 0.1), []edit{later(5 * day)}, report.ToRethink, "No unit has enrolled for 5 days"},
		"a month with no horizon":                 {undecided(0, 30*24*60, 0.1), nil, report.ToRethink, "has gone 30 days with no decision"},
		"a horizon that is two years away":        {undecided(1000000, 10000, 0.1), nil, report.ToRethink, "the horizon is 68"},
	} {
		for _, edit := range c.edits {
			edit(&c.tally)
		}
		r := report.Build(c.tally)
		var got report.Todo
		if r.Todo != nil {
			got = *r.Todo
		}
		if got.Need != c.want || !strings.Contains(got.Reason+got.Command, c.says) || got.Need != "" && got.Step+got.Command == "" {
			t.Errorf("%s: %+v, with the decision %s", name, got, r.Decision.Action)
		}
		text := render(t, r)["txt"]
		if got.Need == report.ToDecide && strings.Contains(text, "Change the flag to give everyone") {
			t.Errorf("%s: it advises keeping what is served:\n%s", name, text)
		}
		for sentence := range strings.SplitSeq(got.Reason, ". ") {
			if n := strings.Count(text, sentence); n != 1 && sentence != "" {
				t.Errorf("%s: %q is said %d times in:\n%s", name, sentence, n, text)
			}
		}
	}
}

// A command would act on the flag's later run.
func TestAReplacedRunHasNoNextStep(t *testing.T) {
	tally := tallytest.Planned(36000)
	tally.Run.State, tally.Run.Serve, tally.Run.ChangedAt, tally.Replaced = experiment.Stopped, experiment.ServeControl, tally.At, true
	for format, text := range render(t, report.Build(tally)) {
		if strings.Contains(text, "clipsmt ") {
			t.Errorf("%s:\n%s", format, text)
		}
	}
}

func TestAnOrdinaryReportFitsOnAScreen(t *testing.T) {
	const width, height = 100, 24
	for _, units := range []int{0, 300, 12000, 36000} {
		text, rows := render(t, report.Build(tallytest.Planned(units)))["txt"], 0
		for line := range strings.Lines(text) {
			rows += 1 + (len(line)-2)/width
		}
		if rows > height {
			t.Errorf("%d rows:\n%s", rows, text)
		}
	}
}
