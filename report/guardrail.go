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
	// mirrored looks at the outcomes with their signs changed.
	mirrored bool
	// numeratorToo asks for the same harm in a ratio's numerator, since its denominator may be only late.
	numeratorToo bool
}

// watchesOf says what can be held against the treatment by now. A bad event that
// has happened always can. A good one that has not may be only late.
func watchesOf(t experiment.Tally, metric int) []watch {
	m, now := t.Run.Spec.Metrics[metric], observedUntil(t)
	var total float64
	for _, s := range t.Stages {
		total += s.Metrics[metric].Control.Sum + s.Metrics[metric].Treatment.Sum
	}
	// Events with negative values, such as chargebacks, are bad if higher is better.
	mirrored := m.Min < 0 && total < 0
	switch {
	case m.Kind == experiment.Ratio && m.Goal == experiment.Decrease && m.Window > 0:
		return []watch{{harm: neyman.Higher, cutoff: new(now.Add(-time.Duration(m.Window)))}, {harm: neyman.Higher, numeratorToo: true}}
	case (m.Goal == experiment.Decrease) != mirrored:
		return []watch{{harm: neyman.Higher, mirrored: mirrored}}
	case m.Window == 0:
		return []watch{{harm: neyman.Lower, mirrored: mirrored}}
	}
	// Where outcomes take a while, a slower treatment has next to none at first.
	// So it gets some times as long as control has needed.
	window := time.Duration(m.Window)
	patience := min(max(3*shortestWait(t.Stages, metric, now), 2*usualWait(t.Stages, metric, now)), window)
	return []watch{
		{harm: neyman.Lower, cutoff: new(now.Add(-window)), mirrored: mirrored},
		{harm: neyman.Halved, cutoff: new(now.Add(-patience)), mirrored: mirrored},
	}
}

// check returns the first harm that it finds.
func (w watch) check(t experiment.Tally, metric int, alpha float64) *experiment.Harm {
	found := w.test(t, metric, alpha)
	if w.numeratorToo && found != nil {
		also := w.test(t, t.Run.Spec.Ratios()[metric].Numerator, alpha)
		found = slices.DeleteFunc(found, func(h *experiment.Harm) bool {
			return !slices.ContainsFunc(also, func(o *experiment.Harm) bool { return o.Segment == h.Segment })
		})
	}
	if len(found) == 0 {
		return nil
	}
	return found[0]
}

// test tests all units and then each segment. The segments share half of alpha.
func (w watch) test(t experiment.Tally, metric int, alpha float64) (found []*experiment.Harm) {
	m, names := t.Run.Spec.Metrics[metric], t.Run.Spec.SegmentNames()
	overall := neyman.Guardrail{Harm: w.harm, Binary: m.Kind == experiment.Binary}
	guardrails, scorers := slices.Repeat([]neyman.Guardrail{overall}, len(names)), newSegmentScorers(t.Run.Spec, neyman.AIPW)
	for stage := range stagesOf(t.Stages, w.cutoff) {
		guardrails[stage.Segment].Add(sumsOf(stage, metric))
	}
	scorers.add(t.Stages, metric, w.cutoff)
	all := scorers.pooled()
	for i := range names {
		overall.Merge(guardrails[i])
	}
	segmented := len(names) > 1
	if segmented {
		alpha /= 2
	}
	if overall.Test(w.view(all), alpha) {
		found = append(found, w.evidence(t, m, "", all))
	}
	if !segmented {
		return found
	}
	for i, name := range names {
		if s := scorers[i].Scores(); guardrails[i].Test(w.view(s), alpha/float64(len(names))) {
			found = append(found, w.evidence(t, m, name, s))
		}
	}
	return found
}

// view returns the scores as the watch looks at them.
func (w watch) view(s neyman.Scores) *neyman.Scores {
	if w.mirrored {
		s = s.Negated()
	}
	return &s
}

func (w watch) evidence(t experiment.Tally, m experiment.Metric, segment string, s neyman.Scores) *experiment.Harm {
	reason := "guardrail " + m.Name + " is worse"
	if segment != "" {
		reason += " in segment " + segment
	}
	if w.harm == neyman.Halved {
		reason += ", by more than half so far"
	}
	control, treatment := s.WeightedMeans()
	scale, c, tr := display.ScaleOf(m.Kind, nil, &control, &treatment), s.Totals.Control, s.Totals.Treatment
	means := scale.Mean(&treatment) + " against " + scale.Mean(&control)
	counts := fmt.Sprintf(": %s of %s treated units have an outcome, against %s of %s in control",
		display.Count(tr.NonZero), display.Count(tr.N), display.Count(c.NonZero), display.Count(c.N))
	switch m.Kind {
	case experiment.Binary:
		reason += counts
	case experiment.Ratio:
		reason += fmt.Sprintf(": it is %s in control, over %s", means, display.Units(s.Totals.Units()))
	default:
		reason += counts + ", and the mean is " + means
	}
	return &experiment.Harm{Metric: m.Name, Segment: segment, At: t.At.UTC(), Reason: reason, Arms: s.Totals}
}
