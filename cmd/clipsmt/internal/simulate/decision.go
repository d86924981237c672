package simulate

import (
	"math"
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

// keep adds a segment's open stage to those that the report will have.
func (t *trial) keep(s *segment) {
	if s.open.Units() > 0 {
		t.closed = append(t.closed, experiment.Stage{
			Segment: s.index, Allocation: s.open.Allocation, OpenedAt: instant(s.opened), LastAt: instant(s.last), Metrics: []neyman.Arms{s.open.Arms},
		})
	}
}

// tally returns a finished trial as Redis would hold it once every stage has closed.
func (t *trial) tally() experiment.Tally {
	spec := t.spec()
	m := &spec.Metrics[0]
	m.Name, m.Window = "outcome", experiment.Duration(time.Duration(t.window())*tick+tick/2)
	if m.Kind != experiment.Binary {
		m.Min, m.Max = -maxAmount, maxAmount
	}
	if len(t.segments) > 1 {
		spec.Segments = new(experiment.Segments)
		for i := range len(t.segments) - 1 {
			spec.Segments.Values = append(spec.Segments.Values, strconv.Itoa(i+1))
		}
	}
	return experiment.Tally{
		Run:    experiment.Run{Spec: spec, State: experiment.Running, StartedAt: instant(0)},
		At:     instant(2*t.Units + t.window()),
		Stages: t.closed,
	}
}

// A decision is how one run ended.
type decision struct {
	action report.Action
	// units are the headline's, and enrolled are all that there were by then.
	units, enrolled int64
}

// decide reads the report once, since its decision is the first that any look would have found.
func (t *trial) decide() decision {
	r := report.Build(t.tally())
	d := decision{r.Decision.Action, r.Metrics[0].Units, t.Units}
	if first := r.Decision.First; first != nil {
		d.action = report.Action(first.Action) // later units may have overruled it
	}
	if at := r.Decision.ReachedAt; at != nil {
		d.enrolled = int64(at.Sub(instant(0)) / tick)
	}
	return d
}

// Decisions says how runs with a horizon ended.
type Decisions struct {
	// These are shares of runs. Review takes a warning, and Wait too few units.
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
}

// summariseDecisions returns the measures, and their Monte Carlo errors.
func summariseDecisions(runs []record) (d, e *Decisions) {
	d, e = new(Decisions), &Decisions{MedianUnits: Number(math.NaN())}
	share := func(action report.Action) (Number, Number) {
		return Share(runs, func(t record) bool { return t.decision.action == action })
	}
	d.Ship, e.Ship = share(report.Ship)
	d.NoGain, e.NoGain = share(report.NoGain)
	d.Revert, e.Revert = share(report.Revert)
	d.Review, e.Review = share(report.Review)
	d.Wait, e.Wait = share(report.Wait)
	units := func(t record) float64 { return float64(t.decision.units) }
	d.MeanUnits, e.MeanUnits = Mean(runs, units)
	d.MedianUnits = median(runs, units)
	d.MeanEnrolled, e.MeanEnrolled = Mean(runs, func(t record) float64 { return float64(t.decision.enrolled) })
	return d, e
}
