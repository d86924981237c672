package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// Each treatment is compared with control as if the two were a run of their own. This file makes those comparisons.

// A Comparison is the result of one of several treatments against control. Its
// intervals and p-values are corrected for the number of treatments.
type Comparison struct {
	Treatment string           `json:"treatment"`
	Value     experiment.Value `json:"value"`
	State     TreatmentState   `json:"state"`
	DroppedAt *time.Time       `json:"dropped_at,omitempty"`
	// Units has the treatment's own, and those that control took while it did.
	Units    Units     `json:"units"`
	Metrics  []Metric  `json:"metrics"`
	Segments []Segment `json:"segments,omitempty"`
	// Harm, Decision and Auto are those of this treatment alone. For any but the leader, to carry out revert or no_gain is to drop it.
	Harm     *Harm    `json:"harm,omitempty"`
	Decision Decision `json:"decision"`
	Auto     *Auto    `json:"auto,omitempty"`
	// Warnings has those that are about this treatment alone.
	Warnings []Warning `json:"warnings,omitempty"`
	// VersusLeader is nil for the leader.
	VersusLeader *Gap `json:"versus_leader,omitempty"`
}

// A TreatmentState says whether a treatment is still served.
type TreatmentState string

// The states of a treatment.
const (
	Live    TreatmentState = "live"
	Dropped TreatmentState = "dropped"
)

// A Gap is a treatment's effect on the first metric, less the leader's. Its numbers are nil while its verdict is Collecting.
type Gap struct {
	ATE *float64 `json:"ate"`
	// Interval holds for every pair of treatments at once, however often one looks.
	Interval *neyman.Interval `json:"interval"`
	// Verdict is Worse if the leader is shown to beat the treatment.
	Verdict Verdict `json:"verdict"`
}

// A comparison is a report in the making, of one treatment against control. It has no words yet.
type comparison struct {
	Report
	run *scoredRun
	arm experiment.Arm
	// ruling has its action, and latest its first metric over every unit whose window has closed.
	ruling ruling
	latest Metric
}

// compare judges one treatment. first is the stored decision that it must answer to, if any,
// and shared has the warnings about a run with several treatments as a whole.
func compare(t experiment.Tally, arm experiment.Arm, first *experiment.FirstDecision, shared []Warning) *comparison {
	t.FirstDecision = first
	run := scoredPair(t, experiment.Control, arm)
	r := run.describe()

	// Judge the metrics. The standing says which units the headlines may cover.
	s := run.standing(nil)
	var latest []Metric
	for i := range t.Run.Spec.Metrics {
		run.addResults(&r, i, s.look)
		latest = append(latest, run.latest(r.Metrics[i], i, s))
	}
	r.Harm = run.harm()

	// Warn, and let guardrails, warnings and later evidence overrule the standing.
	r.Health = run.health(r.Units, r.Metrics, shared)
	u := r.overrule(run, s, latest)
	r.Decision = r.decide(run, u)
	r.Decision.Quote = quoteOf(latest[0].Result, s, 0)
	return &comparison{r, run, arm, u, latest[0]}
}

// scoredPair returns a run as if it had only two of its arms, of which base stands
// for control. If the other has been dropped, that run stopped at the time of the drop.
func scoredPair(t experiment.Tally, base, arm experiment.Arm) *scoredRun {
	variant := t.Run.Spec.Variants()[arm]
	if t.Run.Spec.TreatmentCount() == 1 {
		return newScoredRun(t, experiment.Variant{Value: variant.Value}, nil)
	}
	t.Stages = experiment.Pairs(t.Stages, base, arm)
	var histograms []experiment.Histogram
	for _, h := range t.Histograms {
		if side := slices.Index([]experiment.Arm{base, arm}, h.Arm); side >= 0 {
			h.Arm = experiment.Arm(side)
			histograms = append(histograms, h)
		}
	}
	if t.Histograms = histograms; t.Outcomes.ByTreatment != nil {
		t.Outcomes.Metrics = t.Outcomes.ByTreatment[arm-1]
	}
	drop := find(t.Run.Drops, func(d experiment.Drop) bool { return d.Treatment == variant.Name })
	if drop != nil {
		t.Run.State, t.Run.Serve, t.Run.ChangedAt, t.Run.StoppedBy, t.Audit = experiment.Stopped, experiment.ServeControl, drop.At, drop.Harm, nil
	} else if harm := t.Run.StoppedBy; harm != nil && harm.Variant != variant.Name {
		t.Run.StoppedBy, t.Audit = nil, nil
	}
	return newScoredRun(t, variant, drop)
}

// public returns the comparison as a report shows it, once it has its words.
func (c *comparison) public() Comparison {
	out := Comparison{
		Treatment: c.Leader, Value: c.Arms.Treatment, State: Live, Units: c.Units,
		Metrics: c.Metrics, Segments: c.Segments, Harm: c.Harm, Decision: c.Decision, Auto: c.Auto,
		Warnings: slices.DeleteFunc(slices.Clone(c.Health.Warnings), func(w Warning) bool { return w.Treatment == "" }),
	}
	out.Decision.First = nil // it is the run's
	if c.run.drop != nil {
		out.State, out.DroppedAt, out.Auto = Dropped, new(c.run.drop.At.UTC()), nil
	}
	return out
}
