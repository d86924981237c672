// Package warn finds the faults that may affect a run's result.
//
// Each file covers one subject, and its first function calls that subject's checks. To add a
// warning, call warn or note there, and give its code a heading in docs/troubleshooting.md.
package warn

import (
	"math"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/traffic"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// Input is all that a run's warnings are drawn from.
type Input struct {
	*experiment.Tally
	Scope Scope
	// Control and Treated count the enrolled units.
	Control, Treated int64
	// SampleRatioOK says that Treated is as near to ExpectedTreated as chance allows.
	ExpectedTreated float64
	SampleRatioOK   bool
	// Partial says that the tally's Outcomes miss some writes, which hosts of format 1 made.
	Partial bool
	// Results has an entry for each of the spec's metrics.
	Results []Result
}

// A Scope says which faults to look for. A run with several treatments is checked once
// as a whole, with all its treated units as one arm, and then once for each treatment.
type Scope int

// The scopes.
const (
	Everything Scope = iota
	Run              // those that do not depend on which treatment a unit has
	Arms             // those that set the two arms against each other, or may be in only one
)

// A Result is what the report found for one metric.
type Result struct {
	// ATE and SE cover every unit, whether or not its window has closed. They are nil with too little data.
	ATE, SE *float64
	// Judged says that the headline is better or worse.
	Judged bool
}

// A Warning is a fault, with what to do about it. report.Warning describes the fields.
type Warning struct {
	Code, Message, Cure, Metric, Treatment string
	Spoils                                 bool
}

// Find returns a run's warnings, in the order in which its report shows them.
func Find(in Input) []Warning {
	c := &checkup{Input: in, spec: &in.Run.Spec, units: in.Control + in.Treated, now: score.ObservedUntil(in.Tally), seen: traffic.Seen(in.Traffic)}
	c.answers = c.seen.Answers()
	if c.Scope != Run {
		c.sampleRatio()
	}
	if c.Scope != Arms {
		c.enrolment()
		c.hosts()
		c.events()
		c.attributes()
		c.imports()
		c.specDoubts()
	}
	c.metrics()
	for i, w := range c.warnings {
		c.warnings[i].Spoils = w.Spoils && (w.Metric == "" || c.spec.Decides(w.Metric))
	}
	return c.warnings
}

// A checkup collects the warnings of one run.
type checkup struct {
	Input
	spec  *experiment.Spec
	units int64
	// now is the time up to which events were counted.
	now      time.Time
	seen     traffic.Seen
	answers  []traffic.Answer
	warnings []Warning
}

// warn adds a warning that spoils the result. The caller may amend it until the next is added.
func (c *checkup) warn(code, message, cure string) *Warning {
	c.warnings = append(c.warnings, Warning{Code: code, Message: message, Cure: cure, Spoils: true})
	return &c.warnings[len(c.warnings)-1]
}

// note adds a warning that does not spoil the result. It is for a fault that costs
// units or precision, or changes who enrols or what is measured, alike in both arms.
func (c *checkup) note(code, message, cure string) *Warning {
	w := c.warn(code, message, cure)
	w.Spoils = false
	return w
}

// ImbalanceAlpha is the chance of ever finding arms to differ in what was fixed before they were assigned.
const ImbalanceAlpha = 0.001

// Warnings are looked for at every report, in every metric, so each asks for
// more evidence than one test would. Evidence is a log likelihood ratio: chance
// gives e or more at one look with a probability below exp(-e).
const (
	clearEvidence  = 6
	strongEvidence = 10
)

// excess returns the evidence that k of n is more than the given share.
func excess(k, n, share float64) float64 {
	if k <= n*share || share <= 0 || n <= 0 {
		return 0
	}
	k = min(k, n)
	evidence := k * math.Log(k/(n*share))
	if k < n {
		evidence += (n - k) * math.Log((n-k)/(n*(1-share)))
	}
	return evidence
}

// Total adds up counts.
func Total(counts []int64) (n int64) {
	for _, k := range counts {
		n += k
	}
	return n
}

// AtLeast reports whether n is more than nothing, and at least this share of all.
func AtLeast(n int64, share float64, all int64) bool {
	return n > 0 && float64(n) >= share*float64(all)
}
