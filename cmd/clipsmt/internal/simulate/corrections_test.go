package simulate_test

import (
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// These are ordinary set-ups in which it is easy to give the wrong advice. Each holds with an aim and without.

func withAndWithoutAnAim(t *testing.T, test func(t *testing.T, s scene)) {
	for name, aim := range map[string]experiment.Aim{"no aim": "", "gain": experiment.Gain} {
		t.Run(name, func(t *testing.T) { test(t, scene{spec: experiment.Spec{Aim: aim, Horizon: 71500}}) })
	}
}

func shipsAtMost(t *testing.T, all ends, most float64) {
	t.Helper()
	shipped := all.share(report.Ship)
	if t.Logf("%.4f of %d runs shipped", shipped, len(all)); shipped > most+noise(most, len(all)) {
		t.Errorf("more than %v of the runs shipped", most)
	}
}

func TestAWeekdayGainThatWeekendsCancelIsNotShipped(t *testing.T) {
	withAndWithoutAnAim(t, func(t *testing.T, s scene) {
		s = s.with(experiment.Metric{}, simulate.Bernoulli(0.05), simulate.Bernoulli(0.055))
		s.spec.MinDuration, s.daily, s.units = experiment.Duration(10*day), 30000, 300000
		s.before = func(s *scene, units int64) {
			if s.outcomes[0].Treatment = simulate.Bernoulli(0.055); units/s.daily%7 >= 5 {
				s.outcomes[0].Treatment = simulate.Bernoulli(0.05 - 0.005*5/2)
			}
		}
		all := s.ends(t, testenv.Runs(40, 2000))
		shipsAtMost(t, all, 0.04)
		if units, _ := all.mean(func(e end) float64 { return float64(e.units) }); units < 6.5*30000 {
			t.Errorf("the runs were decided on %.0f units, not on the week that had closed", units)
		}
	})
}

func TestAGuardrailIsNeverTheWeakerCheck(t *testing.T) {
	withAndWithoutAnAim(t, func(t *testing.T, s scene) {
		s = s.with(experiment.Metric{}, simulate.Bernoulli(0.05), simulate.Bernoulli(0.055))
		var both [2]ends
		for i, guardrail := range []bool{false, true} {
			both[i] = s.with(experiment.Metric{Guardrail: guardrail}, simulate.Bernoulli(0.05), simulate.Bernoulli(0.045)).ends(t, testenv.Runs(30, 2000))
		}
		t.Logf("shipped: %.4f, and %.4f with a guardrail", both[0].share(report.Ship), both[1].share(report.Ship))
		for i, plain := range both[0] {
			if plain.action != report.Ship && both[1][i].action == report.Ship {
				t.Errorf("run %d ends in %s, but ships if the metric is a guardrail", i, plain.action)
			}
		}
	})
}

func TestAnUnevenSplitWithNoHorizonSeldomShipsWithNoEffect(t *testing.T) {
	for _, text := range []string{"2%", revenue} {
		o := outcomeOf(t, text)
		r := run(t, simulate.Config{
			Segments: []simulate.Segment{{Control: o, Treatment: o}}, Design: simulate.Fixed, Allocation: 0.9,
			Units: 200000, LookEvery: 200000, Runs: testenv.Runs(100, 10000), Seed: 5,
		})
		if t.Logf("%s: ever better in %.4f", text, r.EverHigher); float64(r.EverHigher) > alpha/2+noise(alpha/2, r.Runs) {
			t.Errorf("%s ships too often", text)
		}
	}
}

func TestAnAllocationThatIsMovedMidwayShipsNoMoreOftenWithNoEffect(t *testing.T) {
	withAndWithoutAnAim(t, func(t *testing.T, s scene) {
		s = s.with(experiment.Metric{}, simulate.Bernoulli(0.05), simulate.Bernoulli(0.05))
		s.spec.Design = neyman.Fixed
		for _, move := range []struct{ when, to float64 }{{0.5, 0.95}, {0.5, 0.8}, {0.9, 0.95}} {
			s.before = func(s *scene, units int64) {
				if float64(units) > move.when*float64(s.spec.Horizon) {
					s.spec.Allocation = move.to
				}
			}
			t.Logf("to %v at %v of the horizon:", move.to, move.when)
			shipsAtMost(t, s.ends(t, testenv.Runs(30, 10000)), alpha/2)
		}
	})
}

func TestAFewLargeAccountsCanShowAnEffect(t *testing.T) {
	withAndWithoutAnAim(t, func(t *testing.T, s scene) {
		s.spec.Horizon, s.daily = 150, int64(day/time.Hour)
		usual, doubled := outcomeOf(t, "lognormal:median=100,sigma=1.2,max=2000"), outcomeOf(t, "lognormal:median=200,sigma=1.2,max=2000")
		runs := testenv.Runs(200, 4000)
		better := s.with(experiment.Metric{}, usual, doubled).ends(t, runs)
		if t.Logf("doubled: %.4f shipped", better.share(report.Ship)); better.share(report.Ship) < 0.55 {
			t.Error("too few runs shipped")
		}
		shipsAtMost(t, s.with(experiment.Metric{}, usual, usual).ends(t, runs), 0.03)

		s.spec.Horizon = 30
		if tooFew := s.with(experiment.Metric{}, usual, doubled).ends(t, 20); tooFew.share(report.Review) != 1 {
			t.Errorf("with too little data the runs end in %v", tooFew)
		}
	})
}
