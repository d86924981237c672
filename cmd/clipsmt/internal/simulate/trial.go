package simulate

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
)

// A model is a valid Config with all that its trials share.
type model struct {
	Config
	population
	rule      neyman.Design
	estimator neyman.Estimator
	ogd       OGD
	// overall and bySegment are the tests that a report would use.
	overall, bySegment judge.Test
}

func newModel(c Config) *model {
	spec, segments := c.spec(), len(c.Segments)
	c.Design, c.Alpha, c.PlannedUnits = Design(spec.Design), spec.Alpha, spec.PlannedUnits
	if c.Design == ETC || c.Design == Neyman {
		c.weighAs = uncommitted
	}
	m := &model{
		Config: c, population: newPopulation(c), rule: spec.NeymanDesign(), estimator: neyman.AHT, ogd: NewOGD(c.Units),
		overall: judge.ForDecision(&spec, 0, judge.Look{}), bySegment: judge.OpenEnded(&spec, 0, segments),
	}
	if c.Design == Centered || c.Design == Fixed {
		m.estimator = m.rule.Estimator()
	}
	return m
}

// A trial is one simulated run.
type trial struct {
	*model
	rng      *rand.Rand
	now      int64 // in units; it runs on past the last one until its outcome is in
	segments []segment
	pending  arrivals
	lags     neyman.Lags
	planned  int64 // when the last plan was made
	// closed has every stage with its final sums, if there is a horizon.
	closed []experiment.Stage
	// These are scratch space.
	aged       []neyman.AgedStage
	lagsOfUnit []int64
	record
}

// A record is what a trial leaves behind.
type record struct {
	variance            float64 // the sum of the units' conditional variances
	estimate            neyman.Estimate
	allocations         []float64 // of each segment's last stage
	hadInterval         bool
	missed, missedAPart bool
	// disagreed says that just one of the effect's and the lift's intervals contained zero.
	missedLift, disagreed bool
	stopped               bool
	// harmed counts the treated units that had the bad event before the guardrail stopped the run.
	harmed int64
	// higher and lower are when the interval first lay above and below zero; 0 for never.
	higher, lower int64
	decision      decision
}

func (m *model) newTrial(source *rand.PCG) *trial {
	t := &trial{model: m, rng: rand.New(source), segments: make([]segment, len(m.laws))}
	for i := range t.segments {
		t.segments[i] = segment{
			index: i, law: &m.laws[i], open: neyman.Stage{Allocation: 0.5}, guardrail: neyman.Guardrail{Harm: neyman.Higher, Binary: m.rule.Binary},
			closed: neyman.Scorer{Estimator: m.estimator}, unadjusted: neyman.Scorer{Estimator: neyman.UnadjustedAIPW},
		}
	}
	if m.Design == Centered {
		t.replan()
	}
	return t
}

func (t *trial) run(ctx context.Context) record {
	for t.now < t.Units+t.window() && ctx.Err() == nil {
		t.step()
		t.look()
	}
	var unadjusted neyman.Scores
	for i := range t.segments {
		s := &t.segments[i]
		t.closeStage(s)
		unadjusted.Merge(s.unadjusted.Scores())
		t.allocations = append(t.allocations, s.open.Allocation)
	}
	// The slope depends on each stage's own covariates, so no formula has its
	// worth. What it removed from this run's scores is measured instead.
	if t.Covariate {
		t.variance += squared(float64(t.Units)) * (squared(t.estimate.SE) - squared(unadjusted.Estimate().SE))
	}
	if t.Horizon > 0 {
		t.decision = t.decide()
	}
	return t.record
}

// lookGrowth sets the default pace of looks: ten to a stage.
const lookGrowth = 10 * neyman.StageGrowth

// pace returns the number of units to the next look, after so many.
func (m *model) pace(units int64) int64 {
	if m.LookEvery > 0 {
		return min(m.LookEvery, neyman.StageSize(units))
	}
	return max(1, units/lookGrowth)
}

// step moves time on to the next look.
func (t *trial) step() {
	if t.now < t.Units {
		if t.Design == Centered && t.rule.Outgrown(t.planned, t.now) {
			t.replan()
		}
		n := min(t.pace(t.now), t.Units-t.now)
		level := t.level((float64(t.now) + float64(n)/2) / float64(t.Units))
		t.now += n
		rest := 1.0
		for i := range t.segments {
			s, k := &t.segments[i], n
			if i < len(t.segments)-1 {
				k = binomial(t.rng, n, s.share/rest)
			}
			t.enrol(s, k, level)
			n, rest = n-k, rest-s.share
		}
	} else {
		ripe := max(0, t.now-t.window())
		t.now = min(ripe+t.pace(ripe), t.Units) + t.window()
	}
	t.deliver()
}

// look reads the intervals, as somebody with the dashboard open would.
func (t *trial) look() {
	var all cohort
	for i := range t.segments {
		s := &t.segments[i]
		part := t.headline(s)
		if len(t.segments) == 1 {
			all = part
			break
		}
		all.Merge(part.Scores)
		all.levels += part.levels
		if !t.missedAPart && t.bySegment.Ready(&part.Scores) {
			read := t.bySegment.Read(&part.Scores)
			t.missedAPart = !read.Interval().Contains(s.effect() * part.levels / float64(part.Estimate().Units))
		}
	}
	e := all.Estimate()
	t.estimate = e
	if s := &t.segments[0]; t.Guardrail && !t.stopped {
		g := s.guardrail
		g.Add(s.open)
		t.stopped, t.harmed = g.Test(&all.Scores, t.Alpha), all.Totals.Treatment.NonZero
	}
	if !t.overall.Ready(&all.Scores) || t.Horizon > 0 && e.Units > t.Horizon {
		return
	}
	read := t.overall.Read(&all.Scores)
	interval := read.Interval()
	t.hadInterval = true
	// Under drift the truth is the average effect over the units so far.
	t.missed = t.missed || !interval.Contains(t.effect*all.levels/float64(e.Units))
	if lift, ok := read.LiftInterval(); ok {
		t.missedLift = t.missedLift || !lift.Contains(t.effect/math.Abs(t.control))
		t.disagreed = t.disagreed || lift.Contains(0) != interval.Contains(0)
	}
	side := &t.higher
	if e.ATE < 0 {
		side = &t.lower
	}
	if *side == 0 && !interval.Contains(0) {
		*side = t.now
	}
}
