package report

import (
	"cmp"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// A run's decision is that of one treatment, its leader. This file picks the leader, and sets it beside the others.

// compareAll returns each treatment's comparison with control, in order, and that of the leader.
func compareAll(t experiment.Tally) (all []*comparison, leader *comparison) {
	shared, first := sharedWarnings(t), t.FirstDecision
	for arm, variant := range t.Run.Spec.Variants()[experiment.Treatment:] {
		own := first
		if first != nil && first.Treatment != "" && first.Treatment != variant.Name {
			own = nil
		}
		all = append(all, compare(t, experiment.Treatment+experiment.Arm(arm), own, shared))
	}
	live := slices.DeleteFunc(slices.Clone(all), func(c *comparison) bool { return c.run.drop != nil })
	leader = slices.MaxFunc(live, func(a, b *comparison) int {
		return cmp.Or(a.rank()-b.rank(), a.precedence()-b.precedence(), cmp.Compare(a.merit(), b.merit()))
	})
	// A decision not to ship was about every treatment, so a new leader must answer to it too.
	if first != nil && leader.run.FirstDecision == nil && Action(first.Action) != Ship {
		leader = compare(t, leader.arm, first, shared)
		all[leader.arm-experiment.Treatment] = leader
	}
	return all, leader
}

// rank orders comparisons by their actions. So a run ships once any treatment can, waits while any
// still may, and ends otherwise only when all have. A guardrail's harm stops it only if all show some.
func (c *comparison) rank() int {
	order := []Action{Revert, NoGain, Review, Wait, Ship}
	switch first, action := c.run.FirstDecision, c.Decision.Action; {
	case c.isServed() && action != Ship && action != Wait:
		return len(order) + 1 // a person must see what speaks against the treatment that everyone gets
	case c.Harm != nil:
		return -1
	case first != nil && Action(first.Action) == Ship && action == Review:
		return len(order) // and that the decision on record no longer stands
	default:
		return slices.Index(order, action)
	}
}

func (c *comparison) isServed() bool { return c.Serve == c.shipped() }

// precedence is 1 for a comparison that leads those of its rank whatever their estimates: the
// treatment that a stopped run has shipped, or the one whose decision not to ship is on record.
func (c *comparison) precedence() int {
	if ships := c.Decision.Action == Ship; ships && c.isServed() || !ships && c.run.FirstDecision != nil {
		return 1
	}
	return 0
}

// merit is the effect on the first metric, signed so that more is better. Before a window has closed, it is the provisional one.
func (c *comparison) merit() float64 {
	effect := c.latest.ATE
	if provisional := c.latest.Provisional; effect == nil && provisional != nil {
		effect = provisional.ATE
	}
	switch {
	case effect == nil:
		return 0
	case c.latest.Goal == experiment.Decrease:
		return -*effect
	}
	return *effect
}

// A rival is another treatment, as it compares with the leader.
type rival struct {
	*comparison
	gap Gap
	// luck is about how much the leader's estimate owes to having come out ahead of this one's.
	luck float64
}

func rivalsOf(t experiment.Tally, all []*comparison, leader *comparison) (rivals []rival) {
	for _, c := range all {
		if c == leader {
			continue
		}
		run, r := scoredPair(t, leader.arm, c.arm), rival{comparison: c}
		test, closed := judge.BetweenTreatments(run.spec), run.closed(run.all, 0)
		r.gap = run.gap(test, closed)
		// A treatment that is ahead, but cannot ship, took no part in the choice.
		if e, ok := test.Estimate(closed.Scores(0)); ok && c.merit() <= leader.merit() {
			r.luck = neyman.LuckOfLeading(e) * min(1, float64(e.Units)/float64(max(leader.latest.Units, 1)))
		}
		rivals = append(rivals, r)
	}
	return rivals
}

// gap compares two treatments on the units whose windows have closed. Past a horizon the test is
// much wider, so what it had shown by then is taken in, as it is for the decision's quote.
func (t *scoredRun) gap(test judge.Test, closed score.Cohort) Gap {
	over := func(c score.Cohort) (r Result) {
		var read *judge.Reading
		if r.Verdict, read = verdict(test, c.Scores(0)); read != nil {
			r.ATE, r.Interval = effect(test, c.Scores(0)).ATE, new(read.Interval())
		}
		return r
	}
	r := over(closed)
	if r.Interval != nil && t.spec.Horizon > 0 && closed.Units > t.spec.Horizon {
		r.narrowBy(over(t.withinHorizon()))
	}
	return Gap{r.ATE, r.Interval, r.Verdict}
}

// allowFor takes the luck of having been picked out of the leader's quote, and says whether it is shown to beat its rivals.
func (c *comparison) allowFor(rivals []rival) {
	var luck float64
	for _, r := range rivals {
		luck += r.luck
	}
	if c.latest.Goal == experiment.Decrease {
		luck = -luck
	}
	c.Decision.Quote = quoteOf(c.latest.Result, c.ruling.standing, luck)
	if c.Decision.Action == Ship && rivals != nil {
		c.Decision.Treatment = c.Leader
		c.Decision.BeatsOthers = new(!slices.ContainsFunc(rivals, func(r rival) bool { return r.gap.Verdict != Worse }))
	}
}

// takeIn makes the leader's report that of a run with several treatments. Every comparison must have its words.
func (r *Report) takeIn(t experiment.Tally, leader *comparison, rivals []rival) {
	r.Comparisons = make([]Comparison, t.Run.Spec.TreatmentCount())
	r.Comparisons[leader.arm-experiment.Treatment] = leader.public()
	r.Health.Warnings, r.Segments = slices.Clone(r.Health.Warnings), slices.Clone(r.Segments)
	for _, other := range rivals {
		c := other.public()
		if c.VersusLeader = &other.gap; c.State == Live {
			r.Health.Warnings = append(r.Health.Warnings, c.Warnings...)
		}
		r.Comparisons[other.arm-experiment.Treatment] = c
	}
	segments := segmentsOf(&t.Run.Spec, t.Stages)
	for i := range r.Segments {
		r.Segments[i].Units, r.Segments[i].Allocation = segments[i].Units, segments[i].Allocation
	}
	r.Units, r.Allocation = pool(segments)
	r.Stages, r.Audit, r.Health.Traffic = len(t.Stages), auditOf(t), trafficOf(t, r.Units)
	r.Decision.First = cmp.Or(t.FirstDecision, r.Decision.First)
}

// Due returns the drops that the report calls for, with no time: those for a guardrail's harm, and then
// those that auto carries out. The leader is never among them, since its decision is the run's.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Due() []experiment.Drop {
	var harmful, decided []experiment.Drop
	for _, c := range r.Comparisons {
		d := experiment.Drop{Treatment: c.Treatment, Action: string(c.Decision.Action), Reason: c.Decision.Reason}
		switch {
		case r.State == experiment.Stopped, c.State == Dropped, c.Treatment == r.Leader:
		case c.Harm != nil:
			d.Harm, d.Reason = &c.Harm.Harm, "The "+c.Harm.Reason+"."
			harmful = append(harmful, d)
		// A run that is about to stop need not drop anything first.
		case c.Auto != nil && c.Auto.WaitingFor == ForHost && r.Auto.WaitingFor != ForHost && loses(c.Decision.Action):
			decided = append(decided, d)
		}
	}
	return append(harmful, decided...)
}

// loses reports whether an action ends in control.
func loses(a Action) bool { return a == Revert || a == NoGain }
