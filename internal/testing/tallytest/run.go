package tallytest

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Run is a simulated run that a test can look at, and change, as it goes.
type Run struct {
	tally             experiment.Tally
	table             terms.Table
	rand              *rand.Rand
	columns, outcomes func(Unit) []float64
	segments          []segment
	// plan was made when the run had planned units.
	plan           []float64
	planned, units int64
}

type segment struct {
	// open has the sums of the latest stage, and totals those of all before it.
	open, totals terms.Row
	stage        int
	units, room  int64
}

// NewRun returns a run with no units. [SimulateColumns] describes columns and outcomes.
func NewRun(spec experiment.Spec, seed uint64, columns, outcomes func(Unit) []float64) *Run {
	spec = spec.WithDefaults()
	r := &Run{table: terms.Of(spec), rand: rand.New(rand.NewPCG(seed, 0)), columns: columns, outcomes: outcomes, tally: experiment.Tally{
		Run: experiment.Run{Spec: spec, Number: 1, State: experiment.Running, StartedAt: Start, ChangedAt: Start},
		At:  Start, Audit: []experiment.Change{{At: Start, Action: "start"}},
	}}
	for range spec.SegmentNames() {
		r.segments = append(r.segments, segment{totals: r.table.NewRow()})
	}
	r.plan = r.tally.Plan()
	return r
}

// Enrol adds units, one a minute.
func (r *Run) Enrol(units int) {
	t := &r.tally
	spec, adjusted, values := &t.Run.Spec, t.Run.Spec.Columns() != nil, make([]float64, len(r.table.Slots))
	// Plans are made as of the end, so that they take no outcome to be pending.
	t.At = t.At.Add(time.Duration(units) * time.Minute)
	for range units {
		u, now := Unit{Index: int(r.units), Segment: r.rand.IntN(len(r.segments)), Rand: r.rand}, Start.Add(time.Duration(r.units)*time.Minute)
		s := &r.segments[u.Segment]
		if s.room == 0 {
			r.openStage(u.Segment, now)
		}
		s.room, s.units, r.units = s.room-1, s.units+1, r.units+1
		stage := &t.Stages[s.stage]
		stage.LastAt = now
		if u.Treated = r.rand.Float64() < stage.Allocation; u.Treated {
			u.Arm = r.pick(stage.Closed)
		}
		if adjusted {
			u.Columns = r.columns(u)
			u.X = u.Columns[0]
			copy(values, u.Columns)
		}
		totals := r.outcomes(u)
		for m, total := range totals[:min(len(totals), len(spec.Metrics))] {
			if values[r.table.Columns+m] = spec.Metrics[m].Outcome(total); values[r.table.Columns+m] != 0 {
				t.Counters.Events++
			}
		}
		r.table.Observe(s.open, u.Arm, values)
	}
}

func (r *Run) pick(closed experiment.ArmSet) experiment.Arm {
	var key experiment.Key
	for i := 0; r.table.Arms > 2 && i < len(key); i++ {
		key[i] = byte(r.rand.Uint32())
	}
	return key.Pick(r.table.Arms-1, closed)
}

func (r *Run) openStage(of int, now time.Time) {
	t, s := &r.tally, &r.segments[of]
	r.save(s)
	s.totals.Add(s.open)
	if design := t.Run.Spec.NeymanDesign(); !design.NeedsPlan() {
		r.plan[of] = t.Run.Spec.NextAllocation(r.table.Stage(s.totals))
	} else if design.Outgrown(r.planned, r.units) {
		r.plan, r.planned = new(r.Tally()).Plan(), r.units
	}
	s.open, s.stage, s.room = r.table.NewRow(), len(t.Stages), neyman.StageSize(s.units)
	t.Stages = append(t.Stages, experiment.Stage{Segment: of, Allocation: r.plan[of], OpenedAt: now, Closed: t.Run.Dropped()})
}

// save puts the sums of a segment's latest stage into the tally.
func (r *Run) save(s *segment) {
	if s.open != nil {
		stage, sums := &r.tally.Stages[s.stage], r.table.Stage(slices.Clone(s.open))
		stage.Metrics, stage.Joint, stage.ByArm = sums.Metrics, sums.Joint, sums.ByArm
	}
}

// Drop drops a treatment now.
func (r *Run) Drop(d experiment.Drop) {
	t := &r.tally
	d.At = t.At
	t.Run.Drops, t.Audit = append(t.Run.Drops, d), append(t.Audit, experiment.Change{At: t.At, Action: "drop", Detail: d.Treatment})
	for i := range r.segments {
		r.segments[i].room = 0
	}
	r.plan, r.planned = new(r.Tally()).Plan(), r.units
}

// Gain adds metrics now. Until then, the outcomes that are given for them are passed over.
func (r *Run) Gain(metrics ...experiment.Metric) {
	t := &r.tally
	for i := range r.segments {
		r.save(&r.segments[i])
	}
	t.Run.Joinings = append(t.Run.Joinings, experiment.Joining{Metric: len(t.Run.Spec.Metrics), Stage: len(t.Stages), At: t.At})
	t.Run.Spec.Metrics = slices.Concat(t.Run.Spec.Metrics, metrics)
	t.Run.Spec = t.Run.Spec.WithDefaults()
	before := r.table
	r.table = terms.OfRun(t.Run)
	for i := range t.Stages {
		stage := &t.Stages[i]
		sums := r.table.Stage(r.table.Widen(before.Row(*stage)))
		stage.Metrics, stage.Joint, stage.ByArm, stage.Lacking = sums.Metrics, sums.Joint, sums.ByArm, t.Run.Lacking(i)
	}
	for i := range r.segments {
		s := &r.segments[i]
		s.totals.Add(s.open)
		s.totals, s.open, s.room = r.table.Widen(s.totals), nil, 0
	}
}

// Tally returns the run as it stands.
func (r *Run) Tally() experiment.Tally {
	for i := range r.segments {
		r.save(&r.segments[i])
	}
	t := r.tally
	t.Stages, t.Version = slices.Clone(t.Stages), r.units
	return t
}
