package simulate

import (
	"context"
	"math/rand/v2"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// A model is a valid Config with all that its trials share.
type model struct {
	Config
	population
	rule      neyman.Design
	estimator neyman.Estimator
	ogd       OGD
	// asStored is the spec that a run would have. overall and bySegment are the
	// tests that its report would use, though under a horizon each look has its own.
	asStored           *experiment.Spec
	overall, bySegment judge.Test
}

func newModel(c Config) *model {
	spec, segments := c.spec(), len(c.Segments)
	c.Design, c.Alpha, c.PlannedUnits = Design(spec.Design), spec.Alpha, spec.PlannedUnits
	if c.decides() {
		c.Goal = spec.Metrics[0].Goal
	}
	if c.Design == ETC || c.Design == Neyman {
		c.weighAs = uncommitted
	}
	m := &model{
		Config: c, population: newPopulation(c), rule: spec.NeymanDesign(), estimator: neyman.AHT, ogd: NewOGD(c.Units),
		asStored: &spec, overall: judge.ForDecision(&spec, 0, judge.Look{}), bySegment: judge.OpenEnded(&spec, 0, segments),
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
	// ripening is in order of time, over all segments.
	ripening []ripening
	// These are for a horizon: the latest look, and the units that it had.
	latest   judge.Look
	lookedAt int64
	// closed has the closed stages with their final sums, if the run is taken to a decision.
	closed []experiment.Stage
	// suggestive says that a look has just found what may be a decision.
	suggestive bool
	// spoiledUntil is when to build the next report, after one that a warning spoiled.
	spoiledUntil int64
	// observe, unless nil, is given the overall reading of each look.
	observe func(judge.Reading)
	// These are scratch space.
	aged       []neyman.AgedStage
	lagsOfUnit []int64
	record
}

// A record is what a trial leaves behind.
type record struct {
	variance            float64 // the sum of the units' conditional variances
	estimate            neyman.Estimate
	treated             int64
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
			index: i, law: &m.laws[i], open: neyman.Stage{Allocation: 0.5},
			guardrail: neyman.Guardrail{Harm: neyman.Higher, Binary: m.rule.Binary, Margin: m.Margin},
			closed:    neyman.Scorer{Estimator: m.estimator}, unadjusted: neyman.Scorer{Estimator: neyman.UnadjustedAIPW},
		}
	}
	t.decision.action = report.Wait
	if m.Design == Centered {
		t.replan()
	}
	return t
}

func (t *trial) run(ctx context.Context) record {
	for t.now < t.Units+t.window() && ctx.Err() == nil {
		t.step()
		if t.Horizon == 0 {
			t.look(&t.overall)
		}
		if t.Guardrail && !t.stopped {
			t.guard()
		}
		if t.suggestive && t.decides() && t.decision.action == report.Wait {
			t.consult()
		}
		t.suggestive = false
	}
	var all, unadjusted neyman.Scores
	for i := range t.segments {
		s := &t.segments[i]
		t.closeStage(s)
		all.Merge(s.closed.Scores())
		unadjusted.Merge(s.unadjusted.Scores())
		t.allocations = append(t.allocations, s.open.Allocation)
	}
	t.estimate, t.treated = all.Estimate(), all.Totals.Treatment.N
	// The slope depends on each stage's own covariates, so no formula has its
	// worth. What it removed from this run's scores is measured instead.
	if t.Covariate {
		t.variance += squared(float64(t.Units)) * (squared(t.estimate.SE) - squared(unadjusted.Estimate().SE))
	}
	// A last stage that is not full closes only with age, and may still bring the decision. A warning that has lasted is a review.
	if t.decides() && t.decision.action == report.Wait {
		t.decide(report.Build(t.tally()))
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
