package experiment

import (
	"cmp"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/neyman"
)

// Limits on a spec.
const (
	// MetricLimit is the most metrics that a spec may have. One with more than MaxMetrics has format 3.
	MetricLimit = 24
	MaxMetrics  = 8
	MaxSegments = 16
	// MaxColumns is the most numbers that a unit's covariates may come to; see [Spec.Columns].
	MaxColumns = 16
)

// TargetingKey is the default unit: OpenFeature's targeting key.
const TargetingKey = "targetingKey"

// OtherSegment holds the units that match none of a spec's segment values.
const OtherSegment = "other"

// A Spec describes an experiment on one flag. Its JSON form is what Redis stores.
type Spec struct {
	Flag string `json:"flag"`
	// Description is free text, which reports show.
	Description string `json:"description,omitempty"`
	// Owner is who answers for the experiment, and Tags are words to find it by. Reports and notices show both.
	Owner string   `json:"owner,omitempty"`
	Tags  []string `json:"tags,omitempty"`
	// Control and Treatment are the values that the arms serve, of one type.
	Control   Value `json:"control"`
	Treatment Value `json:"treatment"`
	// Treatments takes the place of Treatment, with 2 to 7 values by name. Each is compared with Control.
	Treatments map[string]Value `json:"treatments,omitempty"`
	// TreatmentCost is what a treated unit costs over what a control does. A dear treatment gets fewer units. Default: 1.
	TreatmentCost float64 `json:"treatment_cost,omitempty"`
	// Aim says what the treatment must show. With none it must be better, as under Gain, but margins mean less.
	Aim Aim `json:"aim,omitempty"`
	// Metrics has 1 to 24 entries. The first drives the allocation.
	Metrics []Metric `json:"metrics"`

	// Design is the allocation rule. Default: neyman.Centered.
	Design neyman.Rule `json:"design"`
	// Allocation is the probability of treatment under neyman.Fixed. Default: that which makes all arms equal.
	Allocation float64 `json:"allocation,omitempty"`
	// MinAllocation and MaxAllocation bound neyman.Centered. Default: 0.05 and 0.95.
	MinAllocation float64 `json:"min_allocation,omitempty"`
	MaxAllocation float64 `json:"max_allocation,omitempty"`
	// ClippingExponent is the rate at which neyman.Paper relaxes its clipping. Default: 1/3.
	ClippingExponent float64 `json:"clipping_exponent,omitempty"`

	// Assignment says who gives a unit its arm. Default: ByRedis, which is stored as none.
	Assignment Assignment `json:"assignment,omitempty"`

	// Audience says who may enrol. Default: those whom the flag gives a treatment's value.
	Audience Audience `json:"audience"`
	// Exclude maps a context attribute to values that keep the flag's own answer.
	Exclude map[string][]Value `json:"exclude,omitempty"`
	// Overrides gives these ids an arm, as for QA, and leaves them and their events
	// uncounted. It outranks Audience and Exclude, but not a flag that is off or a stop.
	Overrides Overrides `json:"overrides,omitempty"`
	// NamedOverrides takes the place of Overrides in a spec with Treatments. It gives each id the name of an arm.
	NamedOverrides map[string]string `json:"named_overrides,omitempty"`
	// Unit is the context attribute that identifies a unit. Default: TargetingKey.
	Unit string `json:"unit"`
	// EnrolOnBulk lets a bulk evaluation, which names no flag, enrol units.
	EnrolOnBulk bool `json:"enrol_on_bulk,omitempty"`
	// WhenUnknown is what a host that was given this spec serves to the audience
	// until it learns the run's state: ServeControl, or by default ServeFlag. It is
	// for a host that cannot read Redis, so Redis does not store it.
	WhenUnknown Serve `json:"when_unknown,omitempty"`

	// Covariates predict outcomes, and so narrow the intervals. Covariate is a
	// list of one, which needs only format 1. A spec has one or the other.
	Covariate  *Covariate  `json:"covariate,omitempty"`
	Covariates []Predictor `json:"covariates,omitempty"`
	Segments   *Segments   `json:"segments,omitempty"`
	// Breakdowns are attributes by which clipsmt explore can split a result. A live run can gain more, and more values.
	Breakdowns []Breakdown `json:"breakdowns,omitempty"`

	// Horizon is the number of units by which the run reaches a decision; see
	// [neyman.Horizon]. The first metric must have a window. Default: no end.
	Horizon int64 `json:"horizon,omitempty"`
	// MinDuration is the run's least age for the decisions ship and no_gain.
	MinDuration Duration `json:"min_duration,omitempty"`
	// PlannedUnits is where the open-ended interval is tightest. Default: 10,000.
	PlannedUnits int64 `json:"planned_units"`
	// Alpha is the chance that an interval ever misses. Default: 0.05.
	Alpha float64 `json:"alpha"`

	// Ramp lets the audience in step by step. Default: all of it at once.
	Ramp *Ramp `json:"ramp,omitempty"`
	// Auto lists the decisions that the run carries out by itself. Default: only a guardrail's stop.
	Auto []AutoAction `json:"auto,omitempty"`

	// fileDoubts are the doubts that only the spec's file could show.
	fileDoubts []Doubt
	// uses has, by name, the metrics that came from a library.
	uses map[string]use
}

// An Audience picks units by the existing provider's answer. At most one field
// is set; with none, it is the units whom the flag gives the treatment value.
type Audience struct {
	All      bool     `json:"all,omitempty"`
	Variants []string `json:"variants,omitempty"`
	Reasons  []string `json:"reasons,omitempty"`
	// Rules lists ids of targeting rules, for a provider that reports the
	// matching rule in its flag metadata under RuleMetadataKey. Within those
	// rules it admits only units who get the treatment value.
	Rules []string `json:"rules,omitempty"`
}

// RuleMetadataKey is the flag metadata entry that Audience.Rules is matched against.
const RuleMetadataKey = "ruleId"

// Segments splits units by a context attribute, read at enrolment.
type Segments struct {
	Attribute string `json:"attribute"`
	// Values names up to 16 segments. All other units are in OtherSegment.
	Values []string `json:"values"`
}

// WithDefaults returns the spec with every default filled in.
func (s Spec) WithDefaults() Spec {
	s.Design = cmp.Or(s.Design, neyman.Centered)
	switch s.Design {
	case neyman.Centered:
		s.MinAllocation = cmp.Or(s.MinAllocation, 0.05)
		s.MaxAllocation = cmp.Or(s.MaxAllocation, 0.95)
	case neyman.Paper:
		s.ClippingExponent = cmp.Or(s.ClippingExponent, neyman.DefaultExponent)
	case neyman.Fixed:
		s.Allocation = cmp.Or(s.Allocation, float64(s.TreatmentCount())/float64(s.TreatmentCount()+1))
	}
	if s.Assignment == ByRedis {
		s.Assignment = ""
	}
	s.Unit = cmp.Or(s.Unit, TargetingKey)
	s.PlannedUnits = cmp.Or(s.PlannedUnits, 10000)
	s.Alpha = cmp.Or(s.Alpha, 0.05)
	s.Metrics = slices.Clone(s.Metrics)
	for i := range s.Metrics {
		s.Metrics[i].Goal = cmp.Or(s.Metrics[i].Goal, Increase)
		if s.Metrics[i].Kind == Percentile {
			s.Metrics[i].MaxEvents = cmp.Or(s.Metrics[i].MaxEvents, defaultMaxEvents)
		}
	}
	setRatioWindows(s.Metrics)
	return s
}

// NeymanDesign returns the allocation rule of a valid spec with its defaults.
func (s Spec) NeymanDesign() neyman.Design {
	return neyman.Design{
		Rule:       s.Design,
		Binary:     s.Metrics[0].Kind == Binary,
		Min:        s.MinAllocation,
		Max:        s.MaxAllocation,
		Exponent:   s.ClippingExponent,
		Allocation: s.Allocation,
		Treatments: len(s.Treatments),
		Cost:       s.TreatmentCost,
	}
}

// SegmentNames returns the segments in the order in which they are numbered.
// The last is OtherSegment, which is the only one of a spec without segments.
func (s Spec) SegmentNames() []string {
	if s.Segments == nil {
		return []string{OtherSegment}
	}
	return append(slices.Clone(s.Segments.Values), OtherSegment)
}

// MaxStageAge returns the age at which a stage closes however few units it
// has, so that slow traffic still adapts and windows close in small steps. Once
// a run is 200 times as old as that, its stages may last a 200th of its age.
//
// Deprecated: Only clipsmt's own packages need this.
func (s Spec) MaxStageAge() time.Duration {
	age := time.Hour
	for _, m := range s.Metrics {
		if m.Window > 0 && !m.Informational {
			age = min(age, time.Duration(m.Window)/8)
		}
	}
	return age
}
