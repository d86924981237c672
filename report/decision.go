package report

import (
	"cmp"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

// An Action is what a team should do with a run.
type Action string

// The actions.
const (
	// Wait is for a run that has reached none of the others.
	Wait Action = "wait"
	// Ship is for a first metric that is better, when no other is worse and every margin
	// is met. Under aim no_harm the first metric need only meet its margin.
	Ship Action = "ship"
	// Review asks for a person: some metric stands in the way, the horizon brought too little
	// data, a warning spoils the result, or later evidence speaks against the decision.
	Review Action = "review"
	// NoGain is for a first metric that is not better by the horizon, or has next to
	// no chance of it. It is never the action under aim no_harm.
	NoGain Action = "no_gain"
	// Revert is for a guardrail's harm, or a first metric that is worse. Under
	// aim no_harm it is for a guardrail's harm, or harm beyond any margin.
	Revert Action = "revert"
)

// A Decision says what to do, and why. The wording of its texts may change.
type Decision struct {
	Action Action `json:"action"`
	// Treatment names the one of several that is to ship, and BeatsOthers says whether it is
	// shown to beat all the others on the first metric. Both are set only with the action Ship.
	Treatment   string `json:"treatment,omitempty"`
	BeatsOthers *bool  `json:"beats_others,omitempty"`
	// Summary puts the Quote into words, and is empty while it has no interval.
	Summary string `json:"summary,omitempty"`
	Quote
	// Reason gives the evidence on which the decision was reached.
	Reason string `json:"reason"`
	// Notes has what else to know before acting.
	Notes []string `json:"notes,omitempty"`
	// Next is the command that carries the decision out, if one is needed.
	Next string `json:"next,omitempty"`
	// Progress is the headline's units over the horizon, and 1 once no more fit. It is nil without a horizon.
	Progress *float64 `json:"progress"`
	// ExpectedEnd is when the waiting should be over at the latest, given recent traffic.
	// It is nil if there is no such time, and once there is a decision.
	ExpectedEnd *time.Time `json:"expected_end"`
	// ReachedAt is when a run with a horizon came to its end. Later units do not change its
	// headlines, though they, a guardrail or a warning may since have changed the Action.
	ReachedAt *time.Time `json:"reached_at,omitempty"`
	// Early says that the first metric's verdict ended the run before any horizon, so that its headline tends to overstate its case.
	Early bool `json:"early,omitempty"`
	// Checks has an entry for each metric but the first, once the first is better. Under aim no_harm it has every metric.
	Checks []Check `json:"checks,omitempty"`
	// First is the run's first decision. It is stored, and so outlasts any change of the data or the spec.
	First *experiment.FirstDecision `json:"first,omitempty"`
}

// decide returns the decision without its words. It needs the report's metrics, harm and health.
func (r Report) decide(t *scoredRun, u ruling) Decision {
	d, s := Decision{Action: u.action}, u.standing
	if r.Harm == nil {
		d.Checks, d.Early = s.checks, s.action != Wait && s.selected && !s.Final
	}
	if r.Horizon > 0 {
		if d.Progress = new(min(1, float64(r.Metrics[0].Units)/float64(r.Horizon))); s.Final {
			d.Progress = new(1.0)
		}
		if s.action != Wait {
			d.ReachedAt = new(s.settledAt.UTC())
		}
	}
	if d.Action == Wait {
		d.ExpectedEnd = t.expectedEnd(s)
	}
	return d
}

// first returns the stored first decision, or else the one that should be stored now, if any. It needs the decision's quote.
func (r Report) first(t *scoredRun, u ruling) *experiment.FirstDecision {
	if t.FirstDecision != nil {
		return t.FirstDecision
	}
	m, s := r.Metrics[0], u.standing
	first := &experiment.FirstDecision{Action: string(s.action), Treatment: r.Leader, At: s.settledAt.UTC(), Units: m.Units, Interval: m.Interval, Rules: rulesOf(t.spec)}
	switch {
	case r.Harm != nil && (s.action == Wait || !s.settledAt.Before(r.Harm.At)):
		first.Action, first.At, first.Reason = string(Revert), r.Harm.At.UTC(), r.Harm.Summary()
	// A fault may be mended, and missing outcomes imported. The decision that follows is then the first.
	case s.action == Wait, r.spoiler() != nil && s.action != Revert, s.action == Review && m.Interval == nil:
		return nil
	default:
		first.Reason = r.reason(t, s)
	}
	return first
}

// NeedsAttention reports whether there is a decision that nobody has acted on yet.
// A guardrail stops its run with nobody looking, so its finding always counts.
//
// Deprecated: It misses the runs that wait in vain. Read [Report.Todo].
func (r Report) NeedsAttention() bool {
	return r.Harm != nil || r.servesInDoubt() || slices.ContainsFunc(r.Comparisons, r.awaitsDrop) || r.Decision.Action != Wait && (r.State != experiment.Stopped || r.Decision.Next != "")
}

// awaitsDrop reports whether one of several treatments has lost, and has not been dropped yet.
func (r Report) awaitsDrop(c Comparison) bool {
	return c.Treatment != r.Leader && c.Decision.Next != ""
}

// servesInDoubt reports whether a run serves the treatment after a decision to ship that no longer stands.
func (r Report) servesInDoubt() bool {
	d := r.Decision
	return !r.Replaced && r.Serve == r.shipped() && d.Action == Review && d.First != nil && Action(d.First.Action) == Ship
}

// shipped returns what the run serves once it has shipped the treatment whose numbers the report has.
func (r Report) shipped() experiment.Serve {
	return cmp.Or(experiment.Serve(r.Leader), experiment.ServeTreatment)
}

// servesAnArm reports whether a stopped run gives its audience one of its arms.
func (r Report) servesAnArm() bool {
	return !r.Replaced && r.Serve != "" && r.Serve != experiment.ServeFlag
}
