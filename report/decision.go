package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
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

// A standing is what the metrics say, before guardrails and warnings have their turn.
type standing struct {
	action Action
	// checks is nil unless the first metric is better.
	checks []Check
	// tooYoung says that the action would be Ship or NoGain but for the run's age.
	tooYoung bool

	// The rest needs a horizon.

	// closings has all the stages, and stages the first few, which the headlines may cover.
	closings []closing
	stages   []experiment.Stage
	// final says that no more stages fit within the horizon.
	final bool
	// at is when the action was reached or, while a check is Pending, when that will end.
	at time.Time
}

// byChecks returns the action for a first metric that is better.
func byChecks(checks []Check, final bool) Action {
	switch {
	case has(checks, Failed):
		return Review
	case has(checks, Pending):
		return Wait
	case has(checks, Unproven) && final:
		return Review
	case has(checks, Unproven), has(checks, Suspect) && !final:
		return Wait
	}
	return Ship
}

// matureAt returns the time from which a run may ship, or end with no gain.
func matureAt(run experiment.Run) time.Time {
	return run.StartedAt.Add(time.Duration(run.Spec.MinDuration))
}

func tooYoung(t experiment.Tally) bool {
	return t.Run.Spec.MinDuration > 0 && observedUntil(t).Before(matureAt(t.Run))
}

// decide needs the rest of the report.
func (r Report) decide(t experiment.Tally, s standing) Decision {
	d := Decision{Action: s.action, Checks: s.checks, Early: s.action != Wait && s.action != NoGain && !s.final}
	if r.Horizon > 0 {
		if d.Progress = new(float64(r.Metrics[0].Units) / float64(r.Horizon)); s.final {
			d.Progress = new(1.0)
		}
		if s.action != Wait {
			d.ReachedAt = new(s.at.UTC())
		}
	}
	d.Reason, d.Notes = r.reason(t, s), r.caveats(s)
	if d.Early {
		d.Notes = append(d.Notes, "An effect that is read at an early stop tends to be too large. Quote its interval, not the estimate.")
	}

	// These outrank a decision that was reached earlier, since they can void it.
	spoiler := slices.IndexFunc(r.Health.Warnings, func(w Warning) bool { return w.Spoils })
	worse := slices.IndexFunc(r.Metrics, func(m Metric) bool { return m.Verdict == Worse })
	switch {
	case r.Harm != nil:
		d.Action, d.Reason, d.Notes, d.Checks, d.Early = Revert, r.Harm.Summary(), nil, nil, false
	case spoiler >= 0 && (d.Action == Wait || d.Action == Revert):
		d.Notes = append(d.Notes, spoils(r.Health.Warnings[spoiler]))
	case spoiler >= 0:
		d.Action, d.Reason = Review, spoils(r.Health.Warnings[spoiler])+" As the numbers stand: "+d.Reason
	case worse >= 0 && d.Action == Ship:
		d.Action, d.Reason = Review, r.finding()+" But over all units it "+r.Metrics[worse].change()+"."
	case d.Action == Wait && r.State == experiment.Stopped && s.checks != nil:
		d.Action = Review // what it waited for will not come
	}
	if d.Action == Wait {
		d.ExpectedEnd = expectedEnd(t, s)
	}
	if d.Next = r.next(d.Action, s); d.Next == "" && r.Handover() != "" {
		d.Notes = append(d.Notes, r.Handover())
	}
	return d
}

// NeedsAttention reports whether there is a decision that nobody has acted on yet.
// A guardrail stops its run with nobody looking, so its finding always counts.
func (r Report) NeedsAttention() bool {
	return r.Harm != nil || r.Decision.Action != Wait && (r.State != experiment.Stopped || r.Decision.Next != "")
}

// next returns the command to run, if any.
func (r Report) next(action Action, s standing) string {
	serve := experiment.ServeControl
	if action == Ship {
		serve = experiment.ServeTreatment
	}
	_, harmed := r.laterHarm()
	switch {
	case r.State == experiment.Stopped && r.Serve != experiment.ServeControl && r.Serve != experiment.ServeTreatment:
		return "" // a later run has replaced it, or the flag is in charge again
	case action == Ship && harmed:
		return r.next(Review, s)
	case action == Wait && r.State == experiment.Paused && r.needsUnits(s):
		return display.Command("resume", r.Flag)
	case action == Review && r.State == experiment.Running:
		return display.Command("pause", r.Flag)
	case action == Wait, action == Review, r.Serve == serve:
		return ""
	}
	return display.Command("stop", r.Flag, "--serve", string(serve))
}

// needsUnits reports whether a run that waits would wait for ever without new units.
func (r Report) needsUnits(s standing) bool {
	first := r.Metrics[0]
	open := first.Provisional != nil && first.Provisional.Units > first.Units
	return !open && !s.tooYoung && !has(s.checks, Pending)
}
