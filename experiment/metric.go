package experiment

import (
	"math"
	"slices"
)

// A Kind says how a unit's events become its outcome.
type Kind string

// The kinds of metric.
const (
	Binary Kind = "binary" // 1 after any event
	Count  Kind = "count"  // the number of events
	Sum    Kind = "sum"    // the sum of their values
	// Ratio has no events of its own. It divides one metric's mean by another's.
	Ratio Kind = "ratio"
	// Percentile is over the values of all units' events. A unit's total is its number of events.
	Percentile Kind = "percentile"
)

// A Goal says which direction of a metric is good.
type Goal string

// The goals.
const (
	Increase Goal = "increase"
	Decrease Goal = "decrease"
)

// A Metric is one outcome that the experiment measures.
type Metric struct {
	Name  string `json:"name"`
	Event string `json:"event"`
	Kind  Kind   `json:"kind"`
	// Numerator and Denominator name the two other metrics that a Ratio is made of.
	Numerator   string `json:"numerator,omitempty"`
	Denominator string `json:"denominator,omitempty"`
	// Percentile is between 0 and 100, so 50 is the median. MaxEvents is how many of a
	// unit's events count for it, from the first to arrive. Default: 1,000.
	Percentile float64 `json:"percentile,omitempty"`
	MaxEvents  int64   `json:"max_events,omitempty"`
	// Value names the tracking attribute that the metric takes for an event's value. Default: the event's own.
	Value string `json:"value,omitempty"`
	// Where, Above and Below pick the events that count. Above and Below are
	// compared with an event's value, and one that equals either does not count.
	Where *Where   `json:"where,omitempty"`
	Above *float64 `json:"above,omitempty"`
	Below *float64 `json:"below,omitempty"`
	// Min and Max clamp a unit's total. Count and Sum need Max; Min is at most 0.
	Min float64 `json:"min,omitempty"`
	Max float64 `json:"max,omitempty"`
	// After is how long after enrolment events begin to count. Default: at once.
	After Duration `json:"after,omitempty"`
	// Window is how long after enrolment events count. Default: without end. A
	// Ratio has the longer of its parts' windows.
	Window Duration `json:"window,omitempty"`
	// Goal defaults to Increase.
	Goal Goal `json:"goal"`
	// GoalStated says that Increase is meant, though the metric sounds unwanted, as errors do.
	// It only silences that doubt. [Parse] sets it where a file gives the goal.
	GoalStated bool `json:"goal_stated,omitempty"`
	// Guardrail stops the run, serving control, once this metric is shown to be worse.
	Guardrail bool `json:"guardrail,omitempty"`
	// Margin is the harm that is acceptable, in the metric's own units. The
	// decision is not ship until any harm is shown to be less. Default: no such proof.
	Margin float64 `json:"margin,omitempty"`
	// RelativeMargin is a margin as a share of control's mean or percentile, so 0.1 is what a file
	// spells "margin: 10%". It takes the place of Margin, and needs an [Aim].
	RelativeMargin float64 `json:"relative_margin,omitempty"`
	// Informational says that the metric is only shown. It never decides, and takes none of alpha.
	Informational bool `json:"informational,omitempty"`
}

// Where maps tracking attributes to values. An event matches if each of the
// attributes has one of its values.
type Where map[string][]Value

// Picks reports whether only some of the metric's events count, whenever they come.
func (m Metric) Picks() bool { return m.Where != nil || m.Above != nil || m.Below != nil }

// ValueOf returns the value that the metric takes of an event, which has a value of its own. attribute returns the
// event's tracking attribute of that name. The result is NaN if there is no finite number to take.
func (m Metric) ValueOf(own float64, attribute func(name string) Attribute) float64 {
	value, ok := own, true
	if m.Value != "" {
		value, ok = attribute(m.Value).Number()
	}
	if !ok || math.IsInf(value, 0) {
		return math.NaN()
	}
	return value
}

// Counts reports whether one of the metric's events is among those that it picks.
// value comes from [Metric.ValueOf], and attribute is as it is there.
func (m Metric) Counts(value float64, attribute func(name string) Attribute) bool {
	if m.Above != nil && value <= *m.Above || m.Below != nil && value >= *m.Below {
		return false
	}
	if m.Where != nil {
		for name, values := range *m.Where {
			if !attribute(name).OneOf(values) {
				return false
			}
		}
	}
	return true
}

// Bounds returns the least and the greatest outcome. A Ratio has no bounds. Those
// of a Percentile are on a unit's number of events.
func (m Metric) Bounds() (lo, hi float64) {
	switch m.Kind {
	case Binary:
		return 0, 1
	case Ratio:
		return math.Inf(-1), math.Inf(1)
	case Percentile:
		return 0, float64(m.MaxEvents)
	}
	return m.Min, m.Max
}

// Outcome clamps a unit's total to the metric's bounds.
func (m Metric) Outcome(total float64) float64 {
	lo, hi := m.Bounds()
	return min(max(total, lo), hi)
}

func indexOf(metrics []Metric, name string) int {
	return slices.IndexFunc(metrics, func(m Metric) bool { return m.Name == name })
}

// Decides reports whether a run's decision may rest on the metric of that name, or on a ratio that it is part of.
//
// Deprecated: Only clipsmt's own packages need this.
func (s Spec) Decides(metric string) bool {
	return slices.ContainsFunc(s.Metrics, func(m Metric) bool {
		return !m.Informational && (m.Name == metric || m.Numerator == metric || m.Denominator == metric)
	})
}

// Parts are the indexes of a ratio's two metrics.
type Parts struct{ Numerator, Denominator int }

// Ratios returns the parts of each of a valid spec's ratios, by its index. It is nil if there are none.
func (s Spec) Ratios() (ratios map[int]Parts) {
	for i, m := range s.Metrics {
		if m.Kind != Ratio {
			continue
		}
		if ratios == nil {
			ratios = map[int]Parts{}
		}
		ratios[i] = Parts{indexOf(s.Metrics, m.Numerator), indexOf(s.Metrics, m.Denominator)}
	}
	return ratios
}

// ratioWindow returns the window after which both of a ratio's parts are final.
func ratioWindow(metrics []Metric, ratio Metric) Duration {
	n, d := indexOf(metrics, ratio.Numerator), indexOf(metrics, ratio.Denominator)
	if n < 0 || d < 0 || metrics[n].Window == 0 || metrics[d].Window == 0 {
		return 0
	}
	return max(metrics[n].Window, metrics[d].Window)
}

func setRatioWindows(metrics []Metric) {
	for i, m := range metrics {
		if m.Kind == Ratio && m.Window == 0 {
			metrics[i].Window = ratioWindow(metrics, m)
		}
	}
}
