package simulate

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// PastHorizon returns a number of units that fills a horizon as steady traffic
// would: the last stage does not fit, and is left out.
func PastHorizon(horizon int64) int64 { return horizon + 2*neyman.StageSize(horizon) }

// tick is the time from one unit to the next, in a tally.
const tick = time.Millisecond

func instant(units int64) time.Time { return time.Unix(0, 0).Add(time.Duration(units) * tick) }

// appendOpen appends a segment's open stage, as Redis would hold it, if it has units.
func (s *segment) appendOpen(stages []experiment.Stage) []experiment.Stage {
	if s.open.Units() == 0 {
		return stages
	}
	return append(stages, experiment.Stage{
		Segment: s.index, Allocation: s.open.Allocation, OpenedAt: instant(s.opened), LastAt: instant(s.last), Metrics: []neyman.Arms{s.open.Arms},
	})
}

// tally returns a finished trial as Redis would hold it once every stage has closed.
func (t *trial) tally() experiment.Tally { return t.tallyAt(instant(2*t.Units+t.window()), t.closed) }

// tallyNow returns the trial so far. Its stages already have the outcomes that are
// still to arrive, but a decision rests only on stages whose windows have closed.
func (t *trial) tallyNow() experiment.Tally {
	stages := slices.Clip(t.closed)
	for i := range t.segments {
		stages = t.segments[i].appendOpen(stages)
	}
	return t.tallyAt(instant(t.now).Add(tick/2), stages)
}

func (t *trial) tallyAt(at time.Time, stages []experiment.Stage) experiment.Tally {
	return experiment.Tally{
		Run:    experiment.Run{Spec: t.reportedSpec(), State: experiment.Running, StartedAt: instant(0)},
		At:     at,
		Stages: stages,
	}
}

// reportedSpec returns the spec with all that a report needs of it.
func (c Config) reportedSpec() experiment.Spec {
	spec := c.spec()
	m := &spec.Metrics[0]
	m.Name, m.Window = "outcome", experiment.Duration(time.Duration(c.window())*tick+tick/2)
	if m.Kind != experiment.Binary {
		m.Min, m.Max = -maxAmount, maxAmount
	}
	if len(c.Segments) > 1 {
		spec.Segments = new(experiment.Segments)
		for i := range len(c.Segments) - 1 {
			spec.Segments.Values = append(spec.Segments.Values, strconv.Itoa(i+1))
		}
	}
	return spec
}

// A decision is how one run ended.
type decision struct {
	action report.Action
	// units are the headline's, and enrolled are all that there were by then.
	units, enrolled int64
	// estimate is the one that the report quoted then, or nil.
	estimate *float64
	// spend is the report's, and is zero without a cost.
	spend report.Spend
}

// consult builds a real report. That is slow, so it is done only when a look suggests a decision.
//
// A warning may pass, as when an arm has its first outcome, so the review that it brings is
// not yet a decision. While one lasts, the report is built again only at each tenth more units.
func (t *trial) consult() {
	if t.now < t.spoiledUntil {
		return
	}
	r := report.Build(t.tallyNow())
	if r.Decision.First == nil && isSpoiled(r) {
		t.spoiledUntil = t.now + t.now/10
		return
	}
	t.decide(r)
}

func (t *trial) decide(r report.Report) { t.decision = decisionOf(r, min(t.now, t.Units)) }

// decisionOf takes the report of a run that has had so many units.
func decisionOf(r report.Report, enrolled int64) decision {
	d, at := decision{action: r.Decision.Action, units: JudgedUnits(r), enrolled: enrolled, estimate: r.Decision.Estimate}, r.Decision.ReachedAt
	if r.Spend != nil {
		d.spend = *r.Spend
	}
	// The action may already have been overruled, by units whose windows are open.
	if first := r.Decision.First; first != nil {
		d.action, at = report.Action(first.Action), &first.At
	}
	if at != nil {
		d.enrolled = int64(at.Sub(instant(0)) / tick)
	}
	// The leader may have come to its end before the last of the others did.
	d.enrolled = max(d.enrolled, d.units)
	return d
}

// Decisions says what the first decision was, in runs with a horizon or an aim.
type Decisions struct {
	// These are shares of runs. Wait is for those whose units ran out first.
	Ship   Number `json:"ship"`
	NoGain Number `json:"no_gain"`
	Revert Number `json:"revert"`
	Review Number `json:"review"`
	Wait   Number `json:"wait"`
	// MeanUnits and MedianUnits are of the headline at the decision. The median's error is undefined.
	MeanUnits   Number `json:"mean_units"`
	MedianUnits Number `json:"median_units"`
	// MeanEnrolled also counts the units whose window is then open, if traffic goes on.
	MeanEnrolled Number `json:"mean_enrolled"`
	// MeanShipEstimate is the effect that the report quoted at the decision, over the runs that shipped.
	MeanShipEstimate Number `json:"mean_ship_estimate"`
	// MeanSpend and MeanEvenSpend are the report's spend by then, and that of an even split. They are 0 without a cost.
	MeanSpend     Number `json:"mean_spend,omitempty"`
	MeanEvenSpend Number `json:"mean_even_spend,omitempty"`
}

// summariseDecisions returns the measures, and their Monte Carlo errors.
func summariseDecisions(runs []decision) (d, e *Decisions) {
	d, e = new(Decisions), &Decisions{MedianUnits: Number(math.NaN())}
	share := func(action report.Action) (Number, Number) {
		return Share(runs, func(t decision) bool { return t.action == action })
	}
	d.Ship, e.Ship = share(report.Ship)
	d.NoGain, e.NoGain = share(report.NoGain)
	d.Revert, e.Revert = share(report.Revert)
	d.Review, e.Review = share(report.Review)
	d.Wait, e.Wait = share(report.Wait)
	units := func(t decision) float64 { return float64(t.units) }
	d.MeanUnits, e.MeanUnits = Mean(runs, units)
	d.MedianUnits = median(runs, units)
	d.MeanEnrolled, e.MeanEnrolled = Mean(runs, func(t decision) float64 { return float64(t.enrolled) })
	var estimates, evenSpends []float64
	for _, t := range runs {
		if t.action == report.Ship && t.estimate != nil {
			estimates = append(estimates, *t.estimate)
		}
		if t.spend.EvenSplit != nil {
			evenSpends = append(evenSpends, *t.spend.EvenSplit)
		}
	}
	if runs[0].spend.Cost > 0 {
		d.MeanSpend, e.MeanSpend = Mean(runs, func(t decision) float64 { return t.spend.Total })
		d.MeanEvenSpend, e.MeanEvenSpend = Mean(evenSpends, func(v float64) float64 { return v })
	}
	d.MeanShipEstimate, e.MeanShipEstimate = Mean(estimates, func(v float64) float64 { return v })
	return d, e
}
