// Package report turns a run's stage sums into what an analyst reads, and a [Decision].
//
// [Build] makes a [Report], whose JSON form is also what Redis publishes. A
// number that is not defined yet is nil (null in JSON), never 0 or NaN, and the
// metric's Reason says why. docs/report.md and docs/troubleshooting.md describe
// every field.
//
// A report is made in five steps, each of which reads only the steps before it. The first three
// are taken for each treatment (comparison.go), and one treatment's decision is then the run's (leader.go).
//
//  1. Score the stages (internal/score).
//  2. Judge the scores: the looks and checks that lead to a standing (looks.go, check.go and
//     standing.go), each metric's result (result.go and quote.go), and guardrails (internal/guardrail).
//  3. Warn of faults (internal/warn). Those, and later evidence, may overrule the standing (overrule.go).
//     The decision then says whether the run may go on by itself (rollout.go).
//  4. Put the decision and the results into words (words_*.go), and say whether a person is needed (todo.go).
//  5. Render the report (lead.go, outline*.go and csv.go).
package report

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Report is the result of one run so far. Times are UTC.
type Report struct {
	Flag  string           `json:"flag"`
	Run   int              `json:"run"`
	State experiment.State `json:"state"`
	Serve experiment.Serve `json:"serve,omitempty"`
	// Replaced says that the flag has a later run, so that this one serves nothing.
	Replaced bool `json:"replaced,omitempty"`
	// Description, Owner, Tags and Aim are the spec's.
	Description string         `json:"description,omitempty"`
	Owner       string         `json:"owner,omitempty"`
	Tags        []string       `json:"tags,omitempty"`
	Aim         experiment.Aim `json:"aim,omitempty"`
	// Decision says what to do, given all the metrics.
	Decision Decision `json:"decision"`
	// Todo is nil unless the run needs a person.
	Todo *Todo `json:"todo,omitempty"`
	// Leader and Comparisons are empty for one treatment. With several, the report's other fields are
	// those of the leader's comparison, except that its Units and Allocation cover all treatments.
	Leader      string       `json:"leader,omitempty"`
	Comparisons []Comparison `json:"comparisons,omitempty"`
	// Spend is nil unless the spec has a treatment_cost.
	Spend *Spend `json:"spend,omitempty"`
	// Ramp and Auto are nil unless the spec has those keys.
	Ramp *Ramp `json:"ramp,omitempty"`
	Auto *Auto `json:"auto,omitempty"`
	// Harm is what a guardrail has found, if anything. It outranks every verdict.
	Harm   *Harm       `json:"harm,omitempty"`
	Design neyman.Rule `json:"design"`
	// Allocation is the probability of treatment in the latest stage. With
	// segments it is their average, weighted by units.
	Allocation   float64 `json:"allocation"`
	Units        Units   `json:"units"`
	Stages       int     `json:"stages"`
	Alpha        float64 `json:"alpha"`
	PlannedUnits int64   `json:"planned_units"`
	// Horizon and MinDuration are zero if the spec has none.
	Horizon     int64               `json:"horizon,omitempty"`
	MinDuration experiment.Duration `json:"min_duration,omitempty"`
	Arms        ArmValues           `json:"arms"`
	// Audience says who may enrol, in words that may change.
	Audience    string    `json:"audience"`
	StartedAt   time.Time `json:"started_at"`
	GeneratedAt time.Time `json:"generated_at"`
	// Covariate is the attribute that estimates are adjusted for, if any.
	Covariate string `json:"covariate,omitempty"`
	// Covariates names them, in words that may change, for a spec with that key.
	Covariates []string  `json:"covariates,omitempty"`
	Metrics    []Metric  `json:"metrics"`
	Segments   []Segment `json:"segments,omitempty"`
	// Enrolment has the units, and the first metric's effect, by date of enrolment.
	Enrolment []Period            `json:"enrolment"`
	Health    Health              `json:"health"`
	Audit     []experiment.Change `json:"audit"`
}

// ArmValues are what the flag gives each arm.
type ArmValues struct {
	Control   experiment.Value `json:"control"`
	Treatment experiment.Value `json:"treatment"`
}

// Units counts enrolled units by arm.
type Units struct {
	Control   int64 `json:"control"`
	Treatment int64 `json:"treatment"`
}

// Total returns the units in both arms.
func (u Units) Total() int64 { return u.Control + u.Treatment }

// A Segment is the result within one segment. Its intervals and p-values are
// corrected for the number of segments.
type Segment struct {
	Name       string   `json:"name"`
	Units      Units    `json:"units"`
	Allocation float64  `json:"allocation"`
	Metrics    []Metric `json:"metrics"`
}

// A Metric is one metric's result.
type Metric struct {
	Name      string              `json:"name"`
	Kind      experiment.Kind     `json:"kind"`
	Goal      experiment.Goal     `json:"goal"`
	Guardrail bool                `json:"guardrail,omitempty"`
	Window    experiment.Duration `json:"window,omitempty"`
	// Margin is in the metric's own units, and RelativeMargin is a share of the headline's control mean.
	// The spec gives one of them, and MarginIsRelative says which. The other is 0 while that mean is.
	Margin           float64 `json:"margin,omitempty"`
	RelativeMargin   float64 `json:"relative_margin,omitempty"`
	MarginIsRelative bool    `json:"margin_is_relative,omitempty"`
	// Numerator, Denominator and After are the spec's. Only says which events count,
	// in words that may change, if not all do.
	Numerator   string              `json:"numerator,omitempty"`
	Denominator string              `json:"denominator,omitempty"`
	After       experiment.Duration `json:"after,omitempty"`
	Only        string              `json:"only,omitempty"`
	// Percentile and MaxEvents are the spec's, for a metric of that kind.
	Percentile float64 `json:"percentile,omitempty"`
	MaxEvents  int64   `json:"max_events,omitempty"`
	// Value and Informational are the spec's.
	Value         string `json:"value,omitempty"`
	Informational bool   `json:"informational,omitempty"`
	// Since is nil unless the metric joined a live run. It covers only the units that enrolled from then on.
	Since *time.Time `json:"since,omitempty"`
	// ToHorizon says that the headline has the horizon's interval, and ends at the
	// stage at which the decision is reached.
	ToHorizon bool `json:"to_horizon,omitempty"`
	// Result is the headline. With a window it covers only the stages whose
	// windows have all closed.
	Result
	// Provisional covers every unit. It is set only for a metric with a window. A
	// percentile has none, since its headline covers every unit.
	Provisional *Result `json:"provisional,omitempty"`
}

// A Verdict says what the anytime interval shows, given the metric's goal.
type Verdict string

// The verdicts.
const (
	Collecting   Verdict = "collecting" // too little data for an interval
	Inconclusive Verdict = "inconclusive"
	Better       Verdict = "better"
	Worse        Verdict = "worse"
)

// A MarginVerdict says how the harm that a metric's interval allows compares with its margin.
type MarginVerdict string

// The verdicts on a margin.
const (
	Met      MarginVerdict = "met"      // any harm is shown to be less
	Unmet    MarginVerdict = "unmet"    // it may be less, or more
	Exceeded MarginVerdict = "exceeded" // it is shown to be more
)

// A Result is the estimated effect of the treatment over a set of units.
type Result struct {
	// Units also counts those of any other treatments.
	Units     int64 `json:"units"`
	Control   Arm   `json:"control"`
	Treatment Arm   `json:"treatment"`
	// Effect is aHT under the paper design and AIPW otherwise. For a percentile it is the
	// treatment's less control's, and the Lift is that over control's.
	Effect
	// Interval and PValue hold however often one looks.
	Interval *neyman.Interval `json:"interval"`
	PValue   *float64         `json:"p_value"`
	// FixedInterval holds only for one look, planned in advance.
	FixedInterval *neyman.Interval `json:"fixed_interval"`
	// Lift is the effect over the size of the control mean. For a metric that cannot
	// be negative, it and its interval stop at -1.
	Lift         *float64         `json:"lift"`
	LiftInterval *neyman.Interval `json:"lift_interval"`
	AIPW         Effect           `json:"aipw"`
	AHT          Effect           `json:"aht"`
	// VarianceRatio is the estimate's variance over that of a difference in means, in a test with equal arms.
	VarianceRatio *float64 `json:"variance_ratio"`
	// VarianceRemoved is the share of AIPW's variance that the covariates removed.
	VarianceRemoved *float64 `json:"variance_removed,omitempty"`
	Verdict         Verdict  `json:"verdict"`
	// MarginVerdict is empty unless the metric has a margin, and the spec an aim.
	MarginVerdict MarginVerdict `json:"margin_verdict,omitempty"`
	// Reason says why the verdict is Collecting.
	Reason string `json:"reason,omitempty"`
}

// An Effect is an average treatment effect and its standard error.
type Effect struct {
	ATE *float64 `json:"ate"`
	SE  *float64 `json:"se"`
}

// An Arm describes one arm's outcomes.
type Arm struct {
	Units int64 `json:"units"`
	// Mean is the mean score, not Sum/Units, which drift would bias. Where
	// that score is impossible, it is the mean weighted by inverse propensity.
	Mean *float64 `json:"mean"`
	// Percentile takes the place of Mean for a metric of that kind, once the arm has had an
	// event. Sum and SumSquares are then of each unit's number of events.
	Percentile *float64 `json:"percentile,omitempty"`
	Sum        float64  `json:"sum"`
	SumSquares float64  `json:"sum_squares"`
	// DenominatorSum is set for a ratio. Sum and SumSquares are then its numerator's.
	DenominatorSum *float64 `json:"denominator_sum,omitempty"`
}
