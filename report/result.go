package report

import (
	"cmp"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// This file fills in each metric's numbers.

// addResults adds a metric's results to r, over all units and in each segment.
// decisive is the look on which the decision rests.
func (t *scoredRun) addResults(r *Report, metric int, decisive look) {
	open, toHorizon := judge.OpenEnded(t.spec, metric, 1), judge.EndsAtHorizon(t.spec, metric)
	// A metric that joined the run after its decision would otherwise never have a headline.
	uncovered := decisive.cohort.Uncovered(metric)
	toHorizon = toHorizon && (uncovered == 0 || uncovered < decisive.cohort.Units)
	headline, closed := open, t.closed(t.all, metric)
	if toHorizon {
		closed = t.closed(decisive.cohort, metric)
		at := judge.Look{Step: lastStep(decisive.cohort, closed.Units), Final: decisive.Final && closed.Units == decisive.cohort.Units, Uncovered: uncovered}
		headline = judge.ForDecision(t.spec, metric, at)
	}
	m := t.metric(metric, headline, closed, open, t.all)
	m.ToHorizon = toHorizon
	r.Metrics = append(r.Metrics, m)

	for i := range r.Segments {
		test := judge.OpenEnded(t.spec, metric, len(r.Segments))
		r.Segments[i].Metrics = append(r.Segments[i].Metrics, t.metric(metric, test, closed.Segment(i), test, t.all.Segment(i)))
	}
}

// metric makes the headline from the cohort closed, and the provisional result from all.
// The second needs an open-ended test, since it may have units past a horizon.
func (t *scoredRun) metric(metric int, headline judge.Test, closed score.Cohort, open judge.Test, all score.Cohort) Metric {
	spec := t.spec.Metrics[metric]
	m := Metric{
		Name: spec.Name, Kind: spec.Kind, Goal: spec.Goal, Guardrail: spec.Guardrail, Window: spec.Window,
		Numerator: spec.Numerator, Denominator: spec.Denominator, After: spec.After, Only: display.Picks(spec),
		Percentile: spec.Percentile, MaxEvents: spec.MaxEvents, Value: spec.Value, Informational: spec.Informational,
		Result: t.result(metric, headline, closed),
	}
	if joining := t.Run.JoiningOf(metric); joining != (experiment.Joining{}) {
		if m.Since = new(joining.At.UTC()); m.Units == 0 {
			m.Reason = "no unit has enrolled since the metric joined the run"
		}
	}
	m.setMargin(spec.AcceptableHarm())
	if judge.Closes(&spec) {
		m.Provisional = new(t.result(metric, open, all))
		if m.Verdict == Collecting && m.Units != m.Provisional.Units {
			m.Reason = m.lackingWindows(t.Run.State)
		}
	}
	return m
}

// setMargin gives both readings of a margin. It needs the headline.
func (m *Metric) setMargin(margin neyman.Margin) {
	m.Margin, m.RelativeMargin, m.MarginIsRelative = margin.Absolute, margin.Relative, margin.Relative != 0
	switch mean := m.Control.Level(); {
	case mean == nil || *mean == 0:
	case m.MarginIsRelative:
		m.Margin = margin.Size(*mean)
	case !math.IsInf(m.Margin / *mean, 0):
		m.RelativeMargin = m.Margin / math.Abs(*mean)
	}
}

func (m Metric) hasMargin() bool { return m.Margin != 0 || m.RelativeMargin != 0 }

// Level returns what effects and relative margins are measured from: the arm's percentile, or else its mean.
//
// Deprecated: Only clipsmt's own packages need this.
func (a Arm) Level() *float64 { return cmp.Or(a.Percentile, a.Mean) }

// estimates returns the part of a result that needs no interval.
func (t *scoredRun) estimates(metric int, test judge.Test, c score.Cohort) Result {
	s, limits := c.Scores(metric), limitsOf(t.spec, metric)
	if s.Percentiles != nil {
		return percentileResult(test, s)
	}
	e := s.Estimate()
	control, treatment := s.WeightedMeans()
	r := Result{
		Units:     e.Units,
		Control:   limits.arm(s.Totals.Control, s.Denominator.Control, e.ControlMean, control),
		Treatment: limits.arm(s.Totals.Treatment, s.Denominator.Treatment, e.TreatmentMean, treatment),
		Effect:    effect(test, s),
		AIPW:      effect(test, c.ScoresBy(neyman.AIPW, metric)),
		AHT:       effect(test, c.ScoresBy(neyman.AHT, metric)),
	}
	if lift, _, ok := s.Lift(); ok && r.ATE != nil && !math.IsInf(lift, 0) {
		r.Lift = new(limits.lift(lift))
	}
	return r
}

func (t *scoredRun) result(metric int, test judge.Test, c score.Cohort) Result {
	r, s, limits := t.estimates(metric, test, c), c.Scores(metric), limitsOf(t.spec, metric)
	var read *judge.Reading
	if r.Verdict, read = verdict(test, s); test.Tolerant {
		r.MarginVerdict = marginVerdict(test, s, read)
	}
	if r.Verdict == Collecting {
		if r.Reason = lacking(test, s); s.Percentiles != nil && t.drop != nil {
			r.Reason = "a percentile cannot be compared once its treatment has been dropped"
		}
		return r
	}

	r.Interval, r.PValue, r.FixedInterval = new(read.Interval()), new(read.PValue()), new(test.FixedInterval(s, test.Alpha))
	if lift, ok := read.LiftInterval(); ok {
		r.LiftInterval = &neyman.Interval{limits.lift(lift[0]), limits.lift(lift[1])}
	}
	if ratio, ok := s.VarianceRatio(); ok {
		r.VarianceRatio = new(t.overEqualArms(ratio))
	}
	if t.spec.Covariate == nil && len(t.spec.Covariates) == 0 {
		return r
	}
	if without := c.ScoresBy(neyman.UnadjustedAIPW, metric).Estimate().SE; without > 0 {
		ratio := c.ScoresBy(neyman.AIPW, metric).Estimate().SE / without
		r.VarianceRemoved = new(1 - ratio*ratio)
	}
	return r
}

// verdict judges scores. The reading is nil while the verdict is Collecting.
func verdict(test judge.Test, s *neyman.Scores) (Verdict, *judge.Reading) {
	if !test.Ready(s) {
		return Collecting, nil
	}
	switch r := test.Read(s); {
	case r.Interval().Contains(0):
		return Inconclusive, &r
	case r.Z() > 0:
		return Better, &r
	default:
		return Worse, &r
	}
}

// marginVerdict judges scores against their metric's margin. read is what [verdict] returned for them.
func marginVerdict(test judge.Test, s *neyman.Scores, read *judge.Reading) MarginVerdict {
	if read != nil {
		switch against := read.AgainstMargin(); {
		case against.Interval().Contains(0):
		case against.Z() > 0:
			return Met
		default:
			return Exceeded
		}
	}
	if test.MetByRarity(s.Totals) {
		return Met
	}
	return Unmet
}

func effect(test judge.Test, s *neyman.Scores) Effect {
	if e, ok := test.Estimate(s); ok {
		return Effect{&e.ATE, &e.SE}
	}
	return Effect{}
}

// limits are the least and the greatest mean that an arm can have. Chance can put an estimate beyond them.
type limits struct {
	least, greatest float64
	isRatio         bool
}

func limitsOf(spec *experiment.Spec, metric int) (l limits) {
	m := spec.Metrics[metric]
	l.least, l.greatest = m.Bounds()
	if l.isRatio = m.Kind == experiment.Ratio; l.isRatio && spec.Metrics[spec.Ratios()[metric].Numerator].Min == 0 {
		l.least = 0
	}
	return l
}

// arm gives the mean score, unless that is beyond the limits.
// It then gives the weighted mean, which always lies among the outcomes.
func (l limits) arm(s, denominator neyman.Sums, meanScore, weighted float64) Arm {
	a := Arm{Units: s.N, Sum: s.Sum, SumSquares: s.SumSquares}
	if l.isRatio {
		a.DenominatorSum = &denominator.Sum
	}
	switch {
	case s.N == 0, a.DenominatorSum != nil && denominator.NonZero == 0:
	case l.least <= meanScore && meanScore <= l.greatest && s.NonZero > 0:
		a.Mean = &meanScore
	default:
		a.Mean = new(min(max(weighted, l.least), l.greatest)) // rounding may still cross a bound
	}
	return a
}

// lift keeps an outcome that cannot be negative from falling by more than 100%.
func (l limits) lift(lift float64) float64 {
	if l.least == 0 {
		return max(lift, -1)
	}
	return lift
}
