package report

import (
	"cmp"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/traffic"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/warn"
)

// Health says whether the numbers can be trusted.
type Health struct {
	experiment.Counters
	OutcomeHealth
	// Traffic is nil until a host has counted some.
	Traffic *Traffic `json:"traffic,omitempty"`
	// Imports has the files that clipsmt import has read, in order of time.
	Imports     []experiment.Import `json:"imports,omitempty"`
	SampleRatio SampleRatio         `json:"sample_ratio"`
	Warnings    []Warning           `json:"warnings"`
}

// SampleRatio compares the treated units with the sum of all units' allocations.
type SampleRatio struct {
	Treated  int64   `json:"treated"`
	Expected float64 `json:"expected"`
	// PValue is anytime-valid; it is nil with no units.
	PValue *float64 `json:"p_value"`
	// OK is false when PValue is below 0.001.
	OK bool `json:"ok"`
}

// A Warning is a fault that may affect the result, with what to do about it.
type Warning struct {
	// Code is a stable name. docs/troubleshooting.md lists them.
	Code    string `json:"code"`
	Message string `json:"message"`
	Cure    string `json:"cure"`
	// Metric names the metric, if the fault is in only one.
	Metric string `json:"metric,omitempty"`
	// Treatment names the one of several whose comparison has the fault, if it is in only one. It then spoils no other.
	Treatment string `json:"treatment,omitempty"`
	// Spoils says that the fault may be enough to change the decision, which is
	// then neither Ship nor NoGain.
	Spoils bool `json:"spoils,omitempty"`
}

// OutcomeHealth is the part of [Health] that is about each metric.
type OutcomeHealth struct {
	// ByMetric has an entry for each of the spec's metrics but its ratios. It covers
	// every unit, whether or not its window has closed.
	ByMetric []MetricHealth `json:"by_metric"`
	// ByMetricPartial says that ByMetric misses some writes, because hosts
	// that know only format 1 made them.
	ByMetricPartial bool `json:"by_metric_partial"`
}

// MetricHealth says what became of one metric's events.
type MetricHealth struct {
	Metric string `json:"metric"`
	// Min and Max are the bounds on a unit's outcome. For a percentile, that is its number of events.
	Min       float64   `json:"min"`
	Max       float64   `json:"max"`
	Control   ArmHealth `json:"control"`
	Treatment ArmHealth `json:"treatment"`
	// AfterWindow counts the events that were too late for this metric.
	AfterWindow int64 `json:"after_window"`
	// AfterClose counts those that were in time, but arrived once their window had closed.
	AfterClose int64 `json:"after_close,omitempty"`
	// TooEarly counts those that came before its After.
	TooEarly int64 `json:"too_early,omitempty"`
	// PassedOver counts those that its where, above or below left out, of any unit, enrolled or not.
	PassedOver int64 `json:"passed_over,omitempty"`
	// NoValue counts those that it wanted, of any unit, but in which it found no number to take for its value.
	NoValue int64 `json:"no_value,omitempty"`
}

// ArmHealth says what became of one arm's events for one metric.
type ArmHealth struct {
	// Events counts those within the window. Forgetting a unit corrects the other
	// fields, but not this one.
	Events int64 `json:"events"`
	// LeftOut counts those that were dated before their unit's enrolment, refused
	// for their value or time, or taken for repeats of another unit's.
	LeftOut int64 `json:"left_out,omitempty"`
	// Capped counts the units whose sum is above Max, or whose count has reached
	// it. Floored counts those whose sum is below Min.
	Capped  int64 `json:"capped"`
	Floored int64 `json:"floored"`
	// AboveMax and BelowMin are the amounts by which those sums pass the bounds.
	// One unit adds at most a million times Max - Min. They are 0 for a count.
	AboveMax float64 `json:"above_max"`
	BelowMin float64 `json:"below_min"`
	// These are for a percentile, and forgetting a unit does not correct them. BeyondMaxEvents counts those of Events that it left
	// out. TooLow counts the negative values, and those below 1e-9, that it took for 0, and TooHigh those that it took for 1e15.
	BeyondMaxEvents int64 `json:"beyond_max_events,omitempty"`
	TooLow          int64 `json:"too_low,omitempty"`
	TooHigh         int64 `json:"too_high,omitempty"`
}

// health gathers the run's counts, and asks package warn what they and the metrics' results call for.
// With several treatments it asks only about this one, and shared has the warnings about the whole run.
func (t *scoredRun) health(units Units, metrics []Metric, shared []Warning) Health {
	h := Health{
		Counters: t.Counters, OutcomeHealth: t.outcomeHealth(), Imports: t.Imports, Warnings: append([]Warning{}, shared...),
		Traffic: trafficOf(t.Tally, units), SampleRatio: t.sampleRatio(),
	}
	in := warn.Input{
		Tally: &t.Tally, Control: units.Control, Treated: units.Treatment,
		ExpectedTreated: h.SampleRatio.Expected, SampleRatioOK: h.SampleRatio.OK, Partial: h.ByMetricPartial,
	}
	for _, m := range metrics {
		all := cmp.Or(m.Provisional, &m.Result)
		in.Results = append(in.Results, warn.Result{ATE: all.ATE, SE: all.SE, Judged: m.Verdict == Better || m.Verdict == Worse})
	}
	name := t.treatment.Name
	if name != "" {
		in.Scope = warn.Arms
	}
	for _, w := range warn.Find(in) {
		if w.Treatment = name; name != "" {
			w.Message = "In the comparison of " + name + " with control: " + w.Message
		}
		h.Warnings = append(h.Warnings, Warning(w))
	}
	return h
}

// sharedWarnings returns those that concern every one of several treatments.
func sharedWarnings(t experiment.Tally) (shared []Warning) {
	if t.Run.Spec.TreatmentCount() == 1 {
		return nil
	}
	units, _ := pool(segmentsOf(&t.Run.Spec, t.Stages))
	in := warn.Input{Tally: &t, Scope: warn.Run, Control: units.Control, Treated: units.Treatment, Results: make([]warn.Result, len(t.Run.Spec.Metrics))}
	for _, w := range warn.Find(in) {
		shared = append(shared, Warning(w))
	}
	return shared
}

func (t *scoredRun) sampleRatio() SampleRatio {
	all := t.all.Scores(0)
	expected, z := all.SampleRatio()
	r := SampleRatio{Treated: all.Totals.Treatment.N, Expected: expected, OK: true}
	if t.all.Units > 0 {
		p := neyman.Anytime{Alpha: warn.ImbalanceAlpha, PlannedUnits: t.spec.PlannedUnits}.PValue(z, t.all.Units)
		r.PValue, r.OK = &p, p >= warn.ImbalanceAlpha
	}
	return r
}

func armHealth(kind experiment.Kind, e experiment.ArmEvents) ArmHealth {
	h := ArmHealth{Events: e.Counted, LeftOut: e.LeftOut, Capped: e.Capped.Units, Floored: e.Floored.Units, AboveMax: e.Capped.Cut, BelowMin: e.Floored.Cut}
	if kind == experiment.Percentile {
		h.BeyondMaxEvents, h.TooLow, h.TooHigh = e.BeyondMax, e.TooLow, e.TooHigh
	}
	return h
}

func (t *scoredRun) outcomeHealth() OutcomeHealth {
	o, c, seen := &t.Outcomes, &t.Counters, traffic.Seen(t.Traffic)
	h := OutcomeHealth{ByMetricPartial: o.Events < c.Events || o.AfterWindow < c.AfterWindow || o.Forgotten < c.Forgotten}
	for i, m := range t.spec.Metrics {
		if m.Kind == experiment.Ratio {
			continue // a ratio has no events of its own
		}
		lo, hi := m.Bounds()
		e := warn.EventsOf(o, i)
		h.ByMetric = append(h.ByMetric, MetricHealth{
			m.Name, lo, hi, armHealth(m.Kind, e.Arms[experiment.Control]), armHealth(m.Kind, e.Arms[experiment.Treatment]),
			warn.Total(e.Late[:]), e.AfterClose, e.Early, seen.Count(experiment.SeenPassedOver, m.Name), seen.Count(experiment.SeenNoValueFor, m.Name),
		})
	}
	return h
}

// lateMetric returns the first deciding metric of which a notable share of events arrived after their window had closed, or nil.
func (r Report) lateMetric(spec *experiment.Spec) *MetricHealth {
	return find(r.Health.ByMetric, func(m MetricHealth) bool {
		return warn.AtLeast(m.AfterClose, 0.01, m.Control.Events+m.Treatment.Events) && spec.Decides(m.Metric)
	})
}
