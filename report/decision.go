package report

import (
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
	// Ship is for a first metric that is better, when no other is worse and every margin is met.
	Ship Action = "ship"
	// Review asks for a person: the first metric is better but another stands in
	// the way, or a warning spoils the result.
	Review Action = "review"
	// NoGain is for a first metric that is not better by the horizon, or has next to no chance of it.
	NoGain Action = "no_gain"
	// Revert is for a guardrail's harm, or a first metric that is worse.
	Revert Action = "revert"
)

// A Decision says what to do, and why. The wording of its texts may change.
type Decision struct {
	Action Action `json:"action"`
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
	// headlines, though a guardrail or a warning may since have changed the Action.
	ReachedAt *time.Time `json:"reached_at,omitempty"`
	// Early says that the first metric's verdict ended the run before any horizon, so that its estimate tends to be too large.
	Early bool `json:"early,omitempty"`
	// Checks has an entry for each metric but the first, once the first is better.
	Checks []Check `json:"checks,omitempty"`
}

// decide returns the decision without its words. It needs the report's metrics, harm and health.
func (r Report) decide(t *scoredRun, s standing) Decision {
	d := Decision{Action: r.overrule(s)}
	if r.Harm == nil {
		d.Checks, d.Early = s.checks, s.action != Wait && s.action != NoGain && !s.final
	}
	if r.Horizon > 0 {
		if d.Progress = new(float64(r.Metrics[0].Units) / float64(r.Horizon)); s.final {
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

// overrule returns the standing's action, unless something outranks it. That
// holds even for an action that was reached long ago, since later news can void it.
func (r Report) overrule(s standing) Action {
	spoiled := r.spoiler() != nil
	switch {
	case r.Harm != nil:
		return Revert
	case spoiled && (s.action == Wait || s.action == Revert):
		return s.action // neither of these relies on a good result
	case spoiled, s.action == Ship && firstWorse(r.Metrics) != nil:
		return Review
	case s.action == Wait && r.State == experiment.Stopped && s.checks != nil:
		return Review // the units or windows that its checks wait for will not come
	}
	return s.action
}

// spoiler returns the first warning that spoils the result, or nil.
func (r Report) spoiler() *Warning {
	if i := slices.IndexFunc(r.Health.Warnings, func(w Warning) bool { return w.Spoils }); i >= 0 {
		return &r.Health.Warnings[i]
	}
	return nil
}

// firstWorse returns the first of the metrics whose headline is worse, or nil.
func firstWorse(metrics []Metric) *Metric {
	if i := slices.IndexFunc(metrics, func(m Metric) bool { return m.Verdict == Worse }); i >= 0 {
		return &metrics[i]
	}
	return nil
}

// NeedsAttention reports whether there is a decision that nobody has acted on yet.
// A guardrail stops its run with nobody looking, so its finding always counts.
func (r Report) NeedsAttention() bool {
	return r.Harm != nil || r.Decision.Action != Wait && (r.State != experiment.Stopped || r.Decision.Next != "")
}
