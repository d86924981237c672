package tallytest

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// A Stream is a run whose units go on having events, as a percentile's do. The test chooses each
// allocation, and may take a tally at any time. Its spec has no ratio and no covariate.
type Stream struct {
	Rand       *rand.Rand
	tally      experiment.Tally
	histograms terms.Histograms
	// open has each segment's latest stage, and room the number of units that it may still take.
	open, room, units []int
}

// A Member is a unit of a [Stream].
type Member struct {
	Treated bool
	source  terms.Source
	stage   int
	totals  [experiment.MetricLimit]float64
}

// NewStream returns a run with no units.
func NewStream(spec experiment.Spec, seed uint64) *Stream {
	n := len(spec.SegmentNames())
	run := experiment.Run{Spec: spec.WithDefaults(), Number: 1, State: experiment.Running, StartedAt: Start, ChangedAt: Start}
	return &Stream{rand.New(rand.NewPCG(seed, 0)), experiment.Tally{Run: run, At: Start}, terms.Histograms{}, make([]int, n), make([]int, n), make([]int, n)}
}

// Enrol adds a unit a second after the last. A stage adds a twentieth to its segment, and the allocation applies if this unit opens one.
func (s *Stream) Enrol(segment int, allocation float64) *Member {
	t := &s.tally
	t.At = t.At.Add(time.Second)
	if s.room[segment] == 0 {
		stage := t.Run.Spec.EmptyStage()
		stage.Segment, stage.Allocation, stage.OpenedAt = segment, allocation, t.At
		s.open[segment], s.room[segment], t.Stages = len(t.Stages), max(10, s.units[segment]/20), append(t.Stages, stage)
	}
	s.room[segment], s.units[segment] = s.room[segment]-1, s.units[segment]+1
	stage := &t.Stages[s.open[segment]]
	u := &Member{Treated: s.Rand.Float64() < stage.Allocation, stage: s.open[segment], source: terms.Source{Segment: segment, Chance: 1 - stage.Allocation}}
	if u.source.Key[len(u.source.Key)-1] = byte(s.Rand.Uint32()); u.Treated {
		u.source.Arm, u.source.Chance = experiment.Treatment, stage.Allocation
	}
	for m := range stage.Metrics {
		stage.Sums(m, u.source.Arm).N++
	}
	stage.LastAt = t.At
	return u
}

// Track adds an event to each metric that takes it.
func (s *Stream) Track(u *Member, event string, value float64) {
	s.tally.Counters.Events++
	code := terms.CodeOf(value)
	for i := range s.tally.Run.Spec.Metrics {
		m, added := &s.tally.Run.Spec.Metrics[i], 1.0
		if m.Event != event {
			continue
		}
		if m.Kind == experiment.Sum {
			added = value
		}
		from, to := m.Outcome(u.totals[i]), m.Outcome(u.totals[i]+added)
		sums := s.tally.Stages[u.stage].Sums(i, u.source.Arm)
		u.totals[i], sums.Sum, sums.SumSquares = u.totals[i]+added, sums.Sum+to-from, sums.SumSquares+to*to-from*from
		if from == 0 && to != 0 {
			sums.NonZero++
		}
		if m.Kind == experiment.Percentile && to != from {
			s.histograms.Observe(u.source, i, code)
		}
	}
}

// Wait lets time pass.
func (s *Stream) Wait(d time.Duration) { s.tally.At = s.tally.At.Add(d) }

// Tally returns the run as it stands. It is valid until the stream next changes.
func (s *Stream) Tally() experiment.Tally {
	t := s.tally
	t.Stages, t.Histograms = slices.Clip(t.Stages), s.histograms.List()
	return t
}
