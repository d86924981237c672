package report

import (
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
)

// This file lets what has happened since a standing was reached overrule it.

// A ruling is the action that a report gives, with what led to it.
type ruling struct {
	standing
	// action replaces the standing's.
	action Action
	// first is the stored first decision, or nil. differs says that the metrics no longer
	// lead to it, and edited that the keys by which they are judged have changed since then.
	first           *experiment.FirstDecision
	differs, edited bool
	// objection is a result that speaks against the decision, or nil.
	objection *later
	// since has the latest results that show what their headlines did not, in a run that ended with no clear answer.
	since []Metric
}

// A later is a metric with a result that may have more units than the decision had.
type later struct {
	Metric
	// first says that this is the first metric, and open that some of the units' windows are still open.
	first, open bool
}

// overrule needs the report's metrics, harm and health, and each metric's latest result.
func (r Report) overrule(t *scoredRun, s standing, latest []Metric) ruling {
	u := ruling{standing: s, action: s.action, first: t.FirstDecision}
	if u.first != nil {
		u.differs, u.edited = Action(u.first.Action) != s.action, u.first.Rules != rulesOf(t.spec)
	}
	if u.differs {
		switch was := Action(u.first.Action); {
		case s.action == Wait && was == Ship && s.unripe && !s.young && u.edited:
			// Its ramp has been taken further, and it must ship again at the new share.
		case s.action == Wait && !u.edited:
			u.action = was // to lose a little evidence is not to gain any against it
		case s.action == Revert && was != Ship, s.action == NoGain && was == Revert:
			// These advise nothing that the first decision did not allow.
		default:
			u.action = Review
		}
	}
	results := r.everyResult(latest)
	if u.action == Review && r.Aim == experiment.NoHarm && (!u.differs || Action(u.first.Action) != Ship) {
		// A run that could not tell may since have shown harm beyond a margin.
		if u.objection = find(results, func(l later) bool { return !l.open && l.MarginVerdict == Exceeded }); u.objection != nil {
			u.action = Revert
		}
	} else if u.objection = find(results, func(l later) bool { return r.contradicts(l, u.action) }); u.objection != nil {
		u.action = Review
	}
	for i, m := range latest {
		if u.objection == nil && !m.Informational && (s.action == NoGain || s.action == Review) && m.showsMoreThan(r.Metrics[i].Result) {
			u.since = append(u.since, m)
		}
	}
	switch {
	case r.Harm != nil:
		u.action = Revert
	case r.spoiler() != nil && u.action != Wait && u.action != Revert: // neither of those relies on a good result
		u.action = Review
	case u.action == Wait && r.State == experiment.Stopped && s.selected && s.checks != nil:
		u.action = Review // the units or windows that its checks wait for will not come
	}
	return u
}

// everyResult returns the headlines, then the latest results, and then the provisional ones, of the metrics that decide.
func (r Report) everyResult(latest []Metric) (results []later) {
	for _, metrics := range [][]Metric{r.Metrics, latest} {
		for i, m := range metrics {
			results = append(results, later{Metric: m, first: i == 0})
		}
	}
	for i, m := range r.Metrics {
		if m.Provisional != nil {
			results = append(results, later{Metric: m.provisional(), first: i == 0, open: m.Provisional.Units > latest[i].Units})
		}
	}
	return slices.DeleteFunc(results, func(l later) bool { return l.Informational })
}

// contradicts reports whether a result speaks against an action.
func (r Report) contradicts(l later, action Action) bool {
	noHarm := r.Aim == experiment.NoHarm
	switch {
	case action == Wait, action == Review:
		return false
	case action == Ship:
		return l.harmful() || l.first && !noHarm && l.Verdict == Worse
	case noHarm:
		return l.MarginVerdict == Met && r.metric(l.Name).MarginVerdict == Exceeded
	}
	return l.first && l.Verdict == Better
}

// metric returns the metric of that name, which the report must have.
func (r Report) metric(name string) Metric {
	return *find(r.Metrics, func(m Metric) bool { return m.Name == name })
}

// others returns the metrics after the first, but for informational ones.
func (r Report) others() []Metric {
	return slices.DeleteFunc(slices.Clone(r.Metrics[1:]), func(m Metric) bool { return m.Informational })
}

// find returns the first element that matches, or nil.
func find[T any](all []T, matches func(T) bool) *T {
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return &all[i]
	}
	return nil
}

// showsMoreThan reports whether a result has a clear verdict that an earlier one lacked.
func (r Result) showsMoreThan(earlier Result) bool {
	if r.Interval == nil {
		return false
	}
	return r.Verdict != earlier.Verdict && r.Verdict != Inconclusive || r.MarginVerdict != earlier.MarginVerdict && r.MarginVerdict != Unmet
}

// harmful reports whether a result shows harm that is not acceptable.
func (r Result) harmful() bool {
	return r.MarginVerdict == Exceeded || r.MarginVerdict == "" && r.Verdict == Worse
}

// spoiler returns the first warning that spoils the result, or nil. One about another treatment does not.
func (r Report) spoiler() *Warning {
	return find(r.Health.Warnings, func(w Warning) bool { return w.Spoils && (w.Treatment == "" || w.Treatment == r.Leader) })
}

// rulesOf returns a fingerprint of the keys that can be edited in a live run, and that change how it is judged.
func rulesOf(spec *experiment.Spec) string {
	h := fnv.New32a()
	fmt.Fprintln(h, spec.Alpha, spec.PlannedUnits, int64(spec.MinDuration))
	if spec.Ramp != nil {
		fmt.Fprintln(h, slices.Max(spec.Ramp.Shares))
	}
	for _, m := range spec.Metrics {
		if !m.Informational {
			fmt.Fprintln(h, m.Goal, m.Guardrail, m.Margin, m.RelativeMargin)
		}
	}
	return fmt.Sprintf("%08x", h.Sum32())
}
