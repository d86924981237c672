package report

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// Harm is what a guardrail has found.
type Harm struct {
	experiment.Harm
	// Stopped says that the guardrail stopped the run. The evidence is then as it
	// stood at that moment, whatever has arrived since.
	Stopped bool `json:"stopped"`
}

// Summary returns the finding as a sentence for a person. Its wording may change.
func (h Harm) Summary() string {
	if h.Stopped {
		return fmt.Sprintf("Stopped at %s, because %s.", display.Time(h.At), h.Reason)
	}
	return fmt.Sprintf("Do not serve the treatment, because %s.", h.Reason)
}

// Harmed returns the guardrail metric of [Report.Harm], with the verdict Worse.
// Its Result is that of the segment, and the provisional one, if that is where
// the harm shows. A guardrail can act sooner than an interval does; the
// interval is then only the harmful side of zero.
func (r Report) Harmed() (Metric, bool) {
	if r.Harm == nil {
		return Metric{}, false
	}
	metrics := r.Metrics
	if i := slices.IndexFunc(r.Segments, func(s Segment) bool { return s.Name == r.Harm.Segment }); i >= 0 {
		metrics = r.Segments[i].Metrics
	}
	i := slices.IndexFunc(metrics, func(m Metric) bool { return m.Name == r.Harm.Metric })
	if i < 0 {
		return Metric{}, false
	}
	m := metrics[i]
	if m.Verdict != Worse && m.Provisional != nil {
		m = m.provisional()
	}
	if m.Verdict != Worse {
		m.Verdict, m.Reason, m.PValue, m.LiftInterval = Worse, "", new(r.Alpha), nil
		if m.Interval = (&neyman.Interval{0, math.MaxFloat64}); m.Goal == experiment.Increase {
			m.Interval = &neyman.Interval{-math.MaxFloat64, 0}
		}
		m.ATE = cmp.Or(m.ATE, new(0.0))
	}
	return m, true
}

// auditedStop is all that the first release kept of a guardrail's stop.
var auditedStop = regexp.MustCompile(`^serving control: (guardrail (.+?) is worse.*)$`)

// harm returns what stopped the run, or else what its guardrails find now.
func harm(t experiment.Tally) *Harm {
	if t.Run.StoppedBy != nil {
		return &Harm{*t.Run.StoppedBy, true}
	}
	for _, c := range t.Audit {
		if match := auditedStop.FindStringSubmatch(c.Detail); c.Action == "stop" && match != nil {
			return &Harm{experiment.Harm{Metric: match[2], At: c.At.UTC(), Reason: match[1]}, true}
		}
	}
	var guardrails []int
	for i, m := range t.Run.Spec.Metrics {
		if m.Guardrail {
			guardrails = append(guardrails, i)
		}
	}
	for _, metric := range guardrails {
		watches := watchesOf(t, metric)
		for _, w := range watches {
			if found := w.check(t, metric, t.Run.Spec.Alpha/float64(len(guardrails)*len(watches))); found != nil {
				return &Harm{Harm: *found}
			}
		}
	}
	return nil
}

// A watch looks for one kind of harm among the units that enrolled by a cutoff, or all.
type watch struct {
	harm   neyman.Harm
	cutoff *time.Time
}

// watchesOf says what can be held against the treatment by now. A bad event that
// has happened always can. A good one that has not may be only late.
func watchesOf(t experiment.Tally, metric int) []watch {
	m, now := t.Run.Spec.Metrics[metric], observedUntil(t)
	switch {
	case m.Goal == experiment.Decrease:
		return []watch{{harm: neyman.Higher}}
	case m.Window == 0:
		return []watch{{harm: neyman.Lower}}
	}
	// Where no outcome comes at once, a slower treatment has none at all for a
	// while. So it gets three times as long as control has needed.
	patience := min(3*shortestWait(t.Stages, metric, now), time.Duration(m.Window))
	return []watch{{neyman.Lower, new(now.Add(-time.Duration(m.Window)))}, {neyman.Halved, new(now.Add(-patience))}}
}

// shortestWait returns the age of the youngest control units with an outcome, if
// so many younger ones have none that outcomes must take that long. Otherwise it is 0.
func shortestWait(stages []experiment.Stage, metric int, now time.Time) time.Duration {
	var youngest time.Time
	var older, outcomes, younger float64
	for _, s := range stages {
		if s.Metrics[metric].Control.NonZero > 0 && s.LastAt.After(youngest) {
			youngest = s.LastAt
		}
	}
	for _, s := range stages {
		if c := s.Metrics[metric].Control; s.LastAt.After(youngest) {
			younger += float64(c.N)
		} else {
			older, outcomes = older+float64(c.N), outcomes+float64(c.NonZero)
		}
	}
	const missingOutcomes = 5
	if outcomes == 0 || younger*outcomes/older < missingOutcomes {
		return 0
	}
	return now.Sub(youngest)
}

// check tests all units and then each segment. The segments share half of alpha.
func (w watch) check(t experiment.Tally, metric int, alpha float64) *experiment.Harm {
	m, names := t.Run.Spec.Metrics[metric], t.Run.Spec.SegmentNames()
	overall := neyman.Guardrail{Harm: w.harm, Binary: m.Kind == experiment.Binary}
	guardrails, scorers := slices.Repeat([]neyman.Guardrail{overall}, len(names)), make([]neyman.Scorer, len(names))
	for segment, stage := range stagesOf(t.Stages, metric, w.cutoff) {
		guardrails[segment].Add(stage)
		scorers[segment].Add(stage)
	}
	var all neyman.Scores
	for i := range names {
		overall.Merge(guardrails[i])
		all.Merge(scorers[i].Scores())
	}
	if len(names) > 1 {
		alpha /= 2
	}
	if overall.Test(&all, alpha) {
		return w.evidence(t, m, "", all)
	}
	for i := 0; i < len(names) && len(names) > 1; i++ {
		if s := scorers[i].Scores(); guardrails[i].Test(&s, alpha/float64(len(names))) {
			return w.evidence(t, m, names[i], s)
		}
	}
	return nil
}

func (w watch) evidence(t experiment.Tally, m experiment.Metric, segment string, s neyman.Scores) *experiment.Harm {
	reason := "guardrail " + m.Name + " is worse"
	if segment != "" {
		reason += " in segment " + segment
	}
	if w.harm == neyman.Halved {
		reason += ", by more than half so far"
	}
	c, tr := s.Totals.Control, s.Totals.Treatment
	reason += fmt.Sprintf(": %s of %s treated units have an outcome, against %s of %s in control",
		display.Count(tr.NonZero), display.Count(tr.N), display.Count(c.NonZero), display.Count(c.N))
	if m.Kind != experiment.Binary {
		control, treatment := s.WeightedMeans()
		scale := display.ScaleOf(m.Kind, nil, &control, &treatment)
		reason += fmt.Sprintf(", and the mean is %s against %s", scale.Mean(&treatment), scale.Mean(&control))
	}
	return &experiment.Harm{Metric: m.Name, Segment: segment, At: t.At.UTC(), Reason: reason, Arms: s.Totals}
}
