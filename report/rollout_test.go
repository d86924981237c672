package report_test

import (
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

// rampOf returns a run under no_harm that is in the first of three steps. Its units came a minute apart, the last just now.
func rampOf(units int, every experiment.Duration, rates ...rate) experiment.Tally {
	t := runOf(experiment.Spec{Aim: experiment.NoHarm, Ramp: &experiment.Ramp{Shares: []float64{0.02, 0.5, 1}, Every: every}}, units, 1, rates...)
	t.Run.Course = &experiment.Course{Steps: []experiment.Step{t.Run.Step()}, BeganAt: tallytest.Start}
	return t
}

func afterStart(d time.Duration) time.Time { return tallytest.Start.Add(d) }

// fellSilent has a host fall silent ten minutes ago, and the last write come some time after that.
func fellSilent(lastWrite time.Duration) func(*experiment.Tally) {
	return func(t *experiment.Tally) {
		t.BusyAt = []time.Time{t.At.Add(-10 * time.Minute)}
		t.WrittenAt = t.BusyAt[0].Add(lastWrite)
	}
}

func TestWhatHoldsARamp(t *testing.T) {
	harmless, slow := good(0.3, 0.3).within(0.3), experiment.Duration(1000*time.Hour)
	evaluated := func(n int64) func(*experiment.Tally) {
		return func(t *experiment.Tally) {
			t.At, t.Traffic = t.At.Add(2*time.Hour), experiment.Traffic{{Topic: experiment.SeenUnsampled}: n}
		}
	}
	secondStep := func(idle time.Duration) func(*experiment.Tally) {
		return func(t *experiment.Tally) {
			t.Run.Course.Steps = append(t.Run.Course.Steps, experiment.Step{Share: 0.5, At: afterStart(time.Hour), Units: 450})
			t.At = t.At.Add(idle)
		}
	}
	for name, c := range map[string]struct {
		tally experiment.Tally
		edit  func(*experiment.Tally)
		want  report.Hold
		says  string
	}{
		"nothing":                            {rampOf(500, hour, harmless), nil, report.ForHost, "2% of the audience takes part. It goes to 50% as soon as"},
		"its time":                           {rampOf(500, slow, harmless), nil, report.ForTime, "It goes to 50% at 2026-04-13 01:"},
		"time that was spent in a pause":     {rampOf(500, hour, harmless), func(t *experiment.Tally) { t.Run.Course.Steps[0].Paused = 9 * hour }, report.ForTime, "at 2026-03-02 19:"},
		"time before the flag was in use":    {rampOf(500, hour, harmless), func(t *experiment.Tally) { t.Run.Course.BeganAt = afterStart(8 * time.Hour) }, report.ForTime, "at 2026-03-02 18:"},
		"a flag that has just come into use": {rampOf(500, hour, harmless), func(t *experiment.Tally) { t.Run.Course.BeganAt = time.Time{} }, report.ForTime, "at 2026-03-02 18:20"},
		"one that has not":                   {rampOf(99, hour, harmless), func(t *experiment.Tally) { t.Run.Course.BeganAt = time.Time{} }, report.ForUnits, "begins once the flag has had 100"},
		"apps that are cut off":              {rampOf(500, hour, harmless), fellSilent(0), report.ForApps, "fell silent"},
		"one app that was killed":            {rampOf(500, hour, harmless), fellSilent(time.Minute), report.ForHost, ""},
		"too few units":                      {rampOf(99, hour, harmless), nil, report.ForUnits, "It has had 99."},
		"too few in this step":               {rampOf(500, hour, harmless), secondStep(29 * time.Minute / 2), report.ForUnits, "It has had 50."},
		"no more are coming":                 {rampOf(500, hour, harmless), secondStep(30 * time.Minute), report.ForHost, "It goes to 100%"},
		"a few users who keep returning":     {rampOf(3, hour, harmless), evaluated(100), report.ForHost, ""},
		"users, but none within the share":   {rampOf(0, hour, harmless), evaluated(100), report.ForHost, ""},
		"a flag that was only tried":         {rampOf(3, hour, harmless), evaluated(99), report.ForUnits, ""},
		"a pause":                            {rampOf(500, hour, harmless), func(t *experiment.Tally) { t.Run.State = experiment.Paused }, report.ForResume, "The pause holds"},
		"a stop":                             {rampOf(500, hour, harmless), func(t *experiment.Tally) { t.Run.State = experiment.Stopped }, "", "2% of the audience took part."},
		"a warning":                          {rampOf(500, hour, harmless), func(t *experiment.Tally) { t.Counters.Dropped = 400 }, report.ForWarning, "dropped"},
		"review":                             {rampOf(2000, hour, harmless, good(0.5, 0.2)), nil, report.ForPerson, "The decision is review"},
		"revert":                             {rampOf(2000, hour, good(0.5, 0.1).within(0.1)), nil, report.ForPerson, "The decision is revert"},
		"harm in open windows":               {rampOf(2000, hour, good(0.5, 0.3).within(0.1).lasting(slow)), nil, report.ForEvidence, "since a may yet prove to be worse"},
		"harm within a margin":               {rampOf(2000, hour, good(0.5, 0.4).within(0.5).lasting(slow)), nil, report.ForHost, ""},
		"errors too few for an interval":     {rampOf(600, hour, harmless, bad(0.002, 0.04, 0)), nil, report.ForEvidence, "since b may"},
	} {
		if c.edit != nil {
			c.edit(&c.tally)
		}
		r := report.Build(c.tally)
		if checkCoherent(t, r); r.Ramp.WaitingFor != c.want || !strings.Contains(r.Ramp.Reason, c.says) || (r.Ramp.NextAt != nil) != (r.State == experiment.Running) {
			t.Errorf("%s: got %+v, want %q and %q", name, *r.Ramp, c.want, c.says)
		}
	}
}

func TestShipWaitsForTheLastStepAndTakesInItsUnits(t *testing.T) {
	for _, horizon := range []int64{0, 1000} {
		tally := rampOf(4000, hour, good(0.5, 0.5).within(0.4))
		tally.Run.Spec.Horizon = horizon
		expect := func(when string, tally experiment.Tally, action report.Action, says string) report.Report {
			t.Helper()
			r := report.Build(tally)
			if checkCoherent(t, r); r.Decision.Action != action || !strings.Contains(r.Decision.Reason, says) {
				t.Errorf("horizon %d, %s: got %s: %s", horizon, when, r.Decision.Action, r.Decision.Reason)
			}
			return r
		}
		expect("in the first step", tally, report.Wait, "until the last step of its ramp has ended")
		tally.Run.Course.Steps = append(tally.Run.Course.Steps, experiment.Step{Share: 1, At: afterStart(2000 * time.Minute), Units: 2000})
		expect("in the last step", tally, report.Wait, "until the last step of its ramp has ended")
		tally.Run.Course.EndedAt = afterStart(3000 * time.Minute)
		r := expect("while its windows are open", asOf(tally, afterStart(3059*time.Minute)), report.Wait, "until 2026-03-04 12:00:00 UTC, to take in the units of its ramp's last step")
		if end := r.Decision.ExpectedEnd; end == nil || !end.Equal(afterStart(3060*time.Minute)) || r.Ramp.WaitingFor != "" {
			t.Errorf("horizon %d: the end is expected at %v, and the ramp is %+v", horizon, end, *r.Ramp)
		}
		if r := expect("afterwards", tally, report.Ship, ""); r.Metrics[0].Units < 2900 {
			t.Errorf("horizon %d: the decision rests on %d units", horizon, r.Metrics[0].Units)
		}
	}
}

func TestOnlyShipWaitsForARamp(t *testing.T) {
	tally := rampOf(4000, hour, good(0.5, 0.45))
	tally.Run.Spec.Aim, tally.Run.Spec.Horizon = experiment.Gain, 3000
	if r := report.Build(tally); r.Decision.Action != report.NoGain || r.Ramp.WaitingFor != report.ForPerson {
		t.Errorf("got %+v and %+v", r.Decision, *r.Ramp)
	}
	tally = rampOf(4000, 0, good(0.5, 0.5).within(0.4))
	tally.Run.Spec.Ramp.Shares = []float64{0.02}
	if r := report.Build(tally); r.Decision.Action != report.Ship || r.Ramp.WaitingFor != "" {
		t.Errorf("one share alone gives %+v and %+v", r.Decision, *r.Ramp)
	}
}

func TestWhatKeepsARunFromActing(t *testing.T) {
	ships, reverts, errors := good(0.5, 0.5).within(0.4), good(0.5, 0.1).within(0.1), bad(0.05, 0.05, 0.2).guarded()
	paused := func(t *experiment.Tally) { t.Run.State = experiment.Paused }
	imported := func(t *experiment.Tally) {
		t.Imports = []experiment.Import{{Event: "a", Finished: true, Outcomes: 900}}
	}
	late := func(t *experiment.Tally) {
		t.Outcomes.Metrics = []experiment.MetricEvents{{AfterClose: 10, Arms: [2]experiment.ArmEvents{{Counted: 500}, {Counted: 500}}}}
	}
	spoiled := func(t *experiment.Tally) { t.Counters.Dropped = 1000 }
	for name, c := range map[string]struct {
		rates []rate
		edit  func(*experiment.Tally)
		want  report.Hold
	}{
		"ship":                       {[]rate{ships, errors}, nil, report.ForHost},
		"revert":                     {[]rate{reverts, errors}, nil, report.ForHost},
		"no decision":                {[]rate{good(0.5, 0.5).within(0.01)}, nil, report.ForEvidence},
		"review":                     {[]rate{ships, good(0.5, 0.2)}, nil, report.ForPerson},
		"an action not listed":       {[]rate{ships}, func(t *experiment.Tally) { t.Run.Spec.Auto = t.Run.Spec.Auto[1:] }, report.ForPerson},
		"a paused ship":              {[]rate{ships}, paused, report.ForResume},
		"a paused revert":            {[]rate{reverts}, paused, report.ForHost},
		"a ship with apps cut off":   {[]rate{ships}, fellSilent(0), report.ForApps},
		"a revert with apps cut off": {[]rate{reverts}, fellSilent(0), report.ForHost},
		"a ship on imports":          {[]rate{ships}, imported, report.ForLateEvents},
		"a ship on late events":      {[]rate{ships}, late, report.ForLateEvents},
		"a revert on imports":        {[]rate{reverts}, imported, report.ForHost},
		"a spoiled ship":             {[]rate{ships}, spoiled, report.ForWarning},
		"a spoiled revert":           {[]rate{reverts}, spoiled, report.ForWarning},
		"a silent guardrail":         {[]rate{ships, bad(0, 0, 0).guarded()}, nil, report.ForEvents},
		"one with a margin":          {[]rate{ships, bad(0, 0, 0.2).guarded()}, nil, report.ForEvents},
		"which holds no revert":      {[]rate{reverts, bad(0, 0, 0).guarded()}, nil, report.ForHost},
		"a silent ordinary metric":   {[]rate{ships, bad(0, 0, 0)}, nil, report.ForHost},
		"a stop":                     {[]rate{ships}, func(t *experiment.Tally) { t.Run.State, t.Run.ChangedAt = experiment.Stopped, t.At }, ""},
	} {
		tally := runOf(experiment.Spec{Aim: experiment.NoHarm, Auto: []experiment.AutoAction{experiment.AutoShip, experiment.AutoRevert}}, 2000, 1, c.rates...)
		if c.edit != nil {
			c.edit(&tally)
		}
		if r := report.Build(tally); r.Auto.WaitingFor != c.want {
			t.Errorf("%s: got %+v after %s, want %q", name, *r.Auto, r.Decision.Action, c.want)
		}
	}
}

// Hosts count these faults over all units, so they must not be compared with the few events within the share.
func TestASmallShareDoesNotMagnifyFaults(t *testing.T) {
	for faults, want := range map[int64]string{1000: "", 50_000: "missing_id event_name"} {
		tally := rampOf(2000, hour, good(0.5, 0.5).within(0.3))
		tally.Traffic = experiment.Traffic{
			{Topic: experiment.SeenAdmitted}: 2000, {Topic: experiment.SeenUnsampled}: 198_000,
			{Topic: experiment.SeenEvent, Name: "a"}: 100_000 + faults, {Topic: experiment.SeenEventUnsampled, Name: "a"}: 99_000,
			{Topic: experiment.SeenEventNoID}: faults, {Topic: experiment.SeenSimilarEvent, Name: "a\nA"}: faults,
		}
		var codes []string
		for _, w := range report.Build(tally).Health.Warnings {
			codes = append(codes, w.Code)
		}
		if got := strings.Join(codes, " "); got != want {
			t.Errorf("with %d faulty events, the warnings are %q, want %q", faults, got, want)
		}
	}
}

func TestARampThatIsTakenFurtherAfterAShipGoesOn(t *testing.T) {
	for _, horizon := range []int64{0, 1000} {
		tally := rampOf(4000, 0, good(0.5, 0.5).within(0.4))
		tally.Run.Spec.Horizon, tally.Run.Spec.Ramp.Shares = horizon, []float64{0.02}
		tally.FirstDecision = report.Build(tally).Decision.First
		tally.Run.Spec.Ramp = &experiment.Ramp{Shares: []float64{0.02, 1}, Every: hour}
		if r := report.Build(tally); tally.FirstDecision.Action != "ship" || r.Decision.Action != report.Wait || r.Ramp.WaitingFor != report.ForHost {
			t.Errorf("horizon %d: after %+v, got %+v and %+v", horizon, tally.FirstDecision, r.Decision, *r.Ramp)
		}
		tally.Run.Course.Steps, tally.Run.Course.EndedAt = append(tally.Run.Course.Steps, experiment.Step{Share: 1}), tally.At.Add(-2*time.Hour)
		if d := report.Build(tally).Decision; d.Action != report.Ship {
			t.Errorf("horizon %d: at the new share, got %+v", horizon, d)
		}
	}
}
