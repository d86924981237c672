package simulate_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

const day = 24 * time.Hour

// A scene is a spec and its traffic. Unlike the simulator's, it has several metrics and a calendar.
type scene struct {
	spec     experiment.Spec
	outcomes []simulate.Segment
	// daily defaults to 8,000, and units to a few more than the horizon.
	daily, units int64
	// before, unless nil, may change the spec and the outcomes before each stage.
	before func(s *scene, units int64)
}

// with adds a metric, which has a window of three days.
func (s scene) with(m experiment.Metric, control, treatment simulate.Outcome) scene {
	m.Name, m.Kind, m.Window = "m"+strconv.Itoa(len(s.outcomes)), experiment.Binary, experiment.Duration(3*day)
	if mean, _, rate := control.Moments(); mean != rate {
		m.Kind, m.Max = experiment.Sum, 1e6
	}
	s.spec.Metrics = append(slices.Clone(s.spec.Metrics), m)
	s.outcomes = append(slices.Clone(s.outcomes), simulate.Segment{Control: control, Treatment: treatment})
	return s
}

// tally returns a run of the scene, a month after its last unit.
func (s scene) tally(rng *rand.Rand) experiment.Tally {
	if s.daily == 0 {
		s.daily = 8000
	}
	if s.units == 0 {
		s.units = simulate.PastHorizon(s.spec.Horizon)
	}
	s.spec, s.outcomes = s.spec.WithDefaults(), slices.Clone(s.outcomes)
	at := func(units int64) time.Time {
		return tallytest.Start.Add(day / time.Duration(s.daily) * time.Duration(units))
	}
	t := experiment.Tally{Run: experiment.Run{Spec: s.spec, State: experiment.Running, StartedAt: at(0)}}
	var totals neyman.Arms
	for totals.Units() < s.units {
		units := totals.Units()
		if s.before != nil {
			s.before(&s, units)
		}
		n := min(neyman.StageSize(units), s.units-units)
		stage := s.stage(rng, n, s.spec.NeymanDesign().Next(totals))
		stage.OpenedAt, stage.LastAt = at(units), at(units+n-1)
		totals.Add(stage.Metrics[0])
		t.Stages = append(t.Stages, stage)
	}
	t.At = at(s.units).Add(30 * day)
	return t
}

// stage returns one of n units, with no times.
func (s scene) stage(rng *rand.Rand, n int64, allocation float64) experiment.Stage {
	stage, treated := experiment.Stage{Allocation: allocation}, simulate.Bernoulli(allocation).Draw(rng, n).NonZero
	for _, o := range s.outcomes {
		stage.Metrics = append(stage.Metrics, neyman.Arms{Control: o.Control.Draw(rng, n-treated), Treatment: o.Treatment.Draw(rng, treated)})
	}
	return stage
}

// An end is a run's first decision.
type end struct {
	action report.Action
	units  int64
	// estimate is what a run that shipped quoted at that moment.
	estimate float64
}

type ends []end

func (s scene) ends(t *testing.T, runs int) ends {
	t.Helper()
	all, err := simulate.Repeat(t.Context(), runs, 25, nil, func(source *rand.PCG) end {
		tally := s.tally(rand.New(source))
		d := report.Build(tally).Decision
		if d.First == nil {
			return end{action: d.Action, units: d.Units}
		}
		e := end{action: report.Action(d.First.Action), units: d.First.Units}
		if tally.At = d.First.At; e.action == report.Ship {
			tally.Stages = slices.DeleteFunc(tally.Stages, func(s experiment.Stage) bool { return s.OpenedAt.After(tally.At) })
			if estimate := report.Build(tally).Decision.Estimate; estimate != nil {
				e.estimate = *estimate
			}
		}
		return e
	})
	testenv.OK(t, err)
	return all
}

func (all ends) share(action report.Action) float64 {
	share, _ := simulate.Share(all, func(e end) bool { return e.action == action })
	return float64(share)
}

// mean returns a mean over the runs, and its Monte Carlo error.
func (all ends) mean(of func(end) float64) (mean, se float64) {
	m, e := simulate.Mean(all, of)
	return float64(m), float64(e)
}

// stop returns the harm that first stops a run, or nil. It looks whenever the guardrail,
// which is the last metric, has had a tenth more outcomes, as a plugin does at the least.
func (s scene) stop(rng *rand.Rand) *report.Harm {
	tally := s.tally(rng)
	var outcomes, checked int64
	for i, stage := range tally.Stages {
		if outcomes += stage.Metrics[len(stage.Metrics)-1].Informative(false); outcomes <= checked+checked/10 && i < len(tally.Stages)-1 {
			continue
		}
		soFar := tally
		soFar.Stages, soFar.At, checked = tally.Stages[:i+1], stage.LastAt, outcomes
		if harm := report.Build(soFar).Harm; harm != nil {
			return harm
		}
	}
	return nil
}

func outcomeOf(t *testing.T, text string) simulate.Outcome {
	t.Helper()
	o, err := simulate.ParseOutcome(text)
	testenv.OK(t, err)
	return o
}
