// Package guardrail looks for harm that should stop a run at once. docs/method.md has the rules.
package guardrail

import (
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// Find returns the first harm that the run's guardrails show, or nil. all is the cohort of all its stages.
func Find(t *experiment.Tally, all score.Cohort) *experiment.Harm {
	var guardrails []int
	for i, m := range t.Run.Spec.Metrics {
		if m.Guardrail {
			guardrails = append(guardrails, i)
		}
	}
	for _, metric := range guardrails {
		watches := watchesOf(t, all, metric)
		for _, w := range watches {
			if found := w.check(t, metric, t.Run.Spec.Alpha/float64(len(guardrails)*len(watches)*t.Run.Spec.TreatmentCount())); len(found) > 0 {
				return found[0]
			}
		}
	}
	return nil
}

// A watch looks for one kind of harm in one cohort.
type watch struct {
	harm   neyman.Harm
	cohort score.Cohort
	// mirrored looks at the outcomes with their signs changed.
	mirrored bool
	// numeratorToo asks for the same harm in a ratio's numerator, since its denominator may be only late.
	numeratorToo bool
}

// watchesOf returns the watches that are fair to the treatment at this time. A bad event counts
// against it at once. A good event that is missing may be only late, so it counts only for older units.
func watchesOf(t *experiment.Tally, all score.Cohort, metric int) []watch {
	m, now := t.Run.Spec.Metrics[metric], score.ObservedUntil(t)
	stages := experiment.Covered(t.Stages, metric)
	var total float64
	for _, s := range stages {
		total += s.Metrics[metric].Control.Sum + s.Metrics[metric].Treatment.Sum
	}
	// Events with negative values, such as chargebacks, are bad if higher is better.
	mirrored := m.Min < 0 && total < 0
	switch {
	case m.Kind == experiment.Ratio && m.Goal == experiment.Decrease && m.Window > 0:
		return []watch{{harm: neyman.Higher, cohort: all.EnrolledBy(now.Add(-time.Duration(m.Window)))}, {harm: neyman.Higher, cohort: all, numeratorToo: true}}
	case (m.Goal == experiment.Decrease) != mirrored:
		return []watch{{harm: neyman.Higher, cohort: all, mirrored: mirrored}}
	case !judge.Closes(&m):
		return []watch{{harm: neyman.Lower, cohort: all, mirrored: mirrored}}
	}
	// Where outcomes take a while, a slower treatment has next to none at first.
	// So its units get two or three times as long as control's have needed.
	window := time.Duration(m.Window)
	patience := min(max(3*shortestWait(stages, metric, now), 2*usualWait(stages, metric, now)), window)
	return []watch{
		{harm: neyman.Lower, cohort: all.EnrolledBy(now.Add(-window)), mirrored: mirrored},
		{harm: neyman.Halved, cohort: all.EnrolledBy(now.Add(-patience)), mirrored: mirrored},
	}
}

// check returns the harm that the watch finds: over all units first, and then by segment.
func (w watch) check(t *experiment.Tally, metric int, alpha float64) []*experiment.Harm {
	var margin neyman.Margin
	if judge.Tolerant(&t.Run.Spec, metric) {
		margin = t.Run.Spec.Metrics[metric].AcceptableHarm()
	}
	found := w.test(t, metric, margin, alpha)
	if !w.numeratorToo || found == nil {
		return found
	}
	// An absolute margin is in the ratio's units, which are not its numerator's.
	also := w.test(t, t.Run.Spec.Ratios()[metric].Numerator, neyman.Margin{Relative: margin.Relative}, alpha)
	return slices.DeleteFunc(found, func(h *experiment.Harm) bool {
		return !slices.ContainsFunc(also, func(o *experiment.Harm) bool { return o.Segment == h.Segment })
	})
}

// test tests all units and then each segment. The segments share half of alpha.
func (w watch) test(t *experiment.Tally, metric int, margin neyman.Margin, alpha float64) (found []*experiment.Harm) {
	m, names := t.Run.Spec.Metrics[metric], t.Run.Spec.SegmentNames()
	overall := neyman.Guardrail{Harm: w.harm, Binary: m.Kind == experiment.Binary, Margin: margin}
	bySegment := slices.Repeat([]neyman.Guardrail{overall}, len(names))
	for _, stage := range w.cohort.Stages {
		if stage.Covers(metric) {
			bySegment[stage.Segment].Add(stage.Of(metric))
		}
	}
	for _, g := range bySegment {
		overall.Merge(g)
	}
	test := func(g neyman.Guardrail, segment string, cohort score.Cohort, alpha float64) {
		s := cohort.ScoresBy(neyman.AIPW, metric)
		watched := *s
		if w.mirrored {
			watched = s.Negated()
		}
		if g.Test(&watched, alpha) {
			found = append(found, &experiment.Harm{Metric: m.Name, Segment: segment, At: t.At.UTC(), Reason: w.reason(m, margin, segment, s), Arms: s.Totals})
		}
	}
	if len(names) == 1 {
		test(overall, "", w.cohort, alpha)
		return found
	}
	test(overall, "", w.cohort, alpha/2)
	for i, name := range names {
		test(bySegment[i], name, w.cohort.Segment(i), alpha/2/float64(len(names)))
	}
	return found
}

// reason puts harm into words. They are stored with the run if the harm stops it.
func (w watch) reason(m experiment.Metric, margin neyman.Margin, segment string, s *neyman.Scores) string {
	control, treatment := levels(s)
	reason, scale := "guardrail "+m.Name+" is worse", display.ScaleOf(m.Kind, nil, control, treatment)
	if segment != "" {
		reason += " in segment " + segment
	}
	if w.harm == neyman.Halved {
		reason += ", by more than half so far"
	} else if margin != (neyman.Margin{}) {
		reason += ", by more than its margin of " + scale.Margin(margin)
	}
	if s.Percentiles != nil {
		return reason + fmt.Sprintf(": the %s is %s against %s in control, over %s of %s", display.Percentile(m.Percentile),
			scale.Mean(treatment), scale.Mean(control), display.Events(int64(s.Totals.Control.Sum+s.Totals.Treatment.Sum)), display.Units(s.Totals.Units()))
	}
	c, tr := s.Totals.Control, s.Totals.Treatment
	means := scale.Mean(treatment) + " against " + scale.Mean(control)
	counts := fmt.Sprintf(": %s of %s treated units had the event %q, against %s of %s in control",
		display.Count(tr.NonZero), display.Count(tr.N), m.Event, display.Count(c.NonZero), display.Count(c.N))
	switch m.Kind {
	case experiment.Binary:
		return reason + counts
	case experiment.Ratio:
		return reason + fmt.Sprintf(": it is %s in control, over %s", means, display.Units(s.Totals.Units()))
	}
	return reason + counts + ", and the mean is " + means
}

// levels returns what the arms are compared by: their percentiles, or else their means.
func levels(s *neyman.Scores) (control, treatment *float64) {
	if s.Percentiles != nil {
		return s.Percentiles.Values()
	}
	c, t := s.WeightedMeans()
	return &c, &t
}
