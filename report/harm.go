package report

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/guardrail"
)

// Harm is what a guardrail has found.
type Harm struct {
	experiment.Harm
	// Stopped says that the guardrail stopped the run. The evidence is then as it
	// stood at that moment, whatever has arrived since.
	Stopped bool `json:"stopped"`
}

// Summary returns the finding as a sentence for a person. Its wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (h Harm) Summary() string {
	if h.Stopped {
		return fmt.Sprintf("Stopped at %s, because %s.", display.Time(h.At), h.Reason)
	}
	return fmt.Sprintf("Do not serve %s, because %s.", treatmentCalled(h.Variant), h.Reason)
}

// Harmed returns the guardrail metric of [Report.Harm], with the verdict Worse.
// Its Result is that of the segment, and the provisional one, if that is where
// the harm shows. A guardrail can act sooner than an interval does; the
// interval is then only the harmful side of zero.
//
// Deprecated: those numbers may not be the evidence on which the guardrail acted. Read [Report.Harm].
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

// auditedStop matches the audit trail's entry for a guardrail's stop. Hosts of format 1 keep no other record of one.
var auditedStop = regexp.MustCompile(`^serving control: (guardrail (.+?) is worse.*)$`)

// harm returns what stopped the run, or else what its guardrails find now.
func (t *scoredRun) harm() *Harm {
	if t.Run.StoppedBy != nil {
		return &Harm{*t.Run.StoppedBy, true}
	}
	for _, c := range t.Audit {
		if match := auditedStop.FindStringSubmatch(c.Detail); c.Action == "stop" && match != nil {
			return &Harm{experiment.Harm{Metric: match[2], At: c.At.UTC(), Reason: match[1]}, true}
		}
	}
	if found := guardrail.Find(&t.Tally, t.all); found != nil {
		found.Variant = t.treatment.Name
		return &Harm{Harm: *found}
	}
	return nil
}
