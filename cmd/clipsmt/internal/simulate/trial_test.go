package simulate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// A recorder keeps a trial's stages as Redis would, with a second to a unit.
type recorder struct {
	experiment.Tally
	open map[int]int   // by segment, its latest stage
	seen map[int]int64 // and the units before that
}

func newRecorder(c Config) *recorder {
	spec := c.spec()
	spec.Metrics[0].Goal, spec.Metrics[0].Guardrail = experiment.Decrease, c.Guardrail
	spec.Metrics[0].Max = 500
	spec.Metrics[0].Window = experiment.Duration(time.Duration(c.Delay) * time.Second)
	if len(c.Segments) > 1 {
		spec.Segments = &experiment.Segments{Values: make([]string, len(c.Segments)-1)}
	}
	return &recorder{experiment.Tally{Run: experiment.Run{Spec: spec, State: experiment.Running}}, map[int]int{}, map[int]int64{}}
}

// latestArms returns the sums of the stage that the latest unit joined.
func (s *segment) latestArms() neyman.Arms {
	if s.room == 0 {
		return s.previous
	}
	return s.open.Arms
}

// record must follow every unit.
func (r *recorder) record(t *trial) {
	r.At = time.Unix(t.now, 0)
	for i, s := range t.segments {
		if s.last != t.now {
			continue
		}
		arms := s.latestArms()
		if arms.Units() == 1 {
			r.open[i], r.seen[i] = len(r.Stages), s.seen.Units()-1
			r.Stages = append(r.Stages, experiment.Stage{Segment: i, Allocation: s.open.Allocation})
		}
		stage := &r.Stages[r.open[i]]
		stage.LastAt, stage.Metrics = r.At, []neyman.Arms{arms}
	}
}

func TestLooksAgreeWithReports(t *testing.T) {
	pair := func(control, treatment float64) Segment {
		return Segment{Control: Bernoulli(control), Treatment: Bernoulli(treatment)}
	}
	revenue := mustParse(t, "lognormal:rate=0.6,median=40,sigma=1,max=500")
	var missed, parts, stopped int
	for name, c := range map[string]Config{
		"rates":     {Segments: []Segment{pair(0.03, 0.2)}, Guardrail: true},
		"lopsided":  {Segments: []Segment{pair(0.1, 0.1)}, Design: Fixed, Allocation: 0.85, Guardrail: true},
		"paper":     {Segments: []Segment{pair(0.5, 0.3)}, Design: Paper, ClippingExponent: 0.2, Units: 300},
		"covariate": {Segments: []Segment{{Control: revenue, Treatment: revenue}}, Covariate: true, Correlation: 0.7},
		"segments":  {Segments: []Segment{pair(0.5, 0.2), pair(0.2, 0.5)}},
		"delay":     {Segments: []Segment{pair(0.5, 0.2), pair(0.3, 0.4)}, Delay: 100},
	} {
		t.Run(name, func(t *testing.T) {
			if c.Units == 0 {
				c.Units = 600
			}
			c.Alpha, c.PlannedUnits, c.LookEvery = 0.2, 400, 1
			trial, r := newModel(c).newTrial(rand.NewPCG(1, 2)), newRecorder(c)
			// A truth that is a little off makes the intervals miss at some looks.
			trial.effect += 0.1
			trial.laws[0].y[1] += 0.2
			for trial.now < c.Units+c.Delay {
				trial.step()
				r.record(trial)
				if trial.now%5 != 0 {
					continue
				}
				trial.record = record{}
				if trial.look(&trial.overall); c.Guardrail {
					trial.guard()
				}
				checkLook(t, trial, report.Build(r.Tally))
				missed, parts, stopped = missed+count(trial.missed), parts+count(trial.missedAPart), stopped+count(trial.stopped)
			}
			if !trial.hadInterval {
				t.Error("there was never an interval to compare")
			}
			for i, s := range trial.segments {
				if size := s.latestArms().Units() + s.room; c.Design != Paper && size != neyman.StageSize(r.seen[i]) {
					t.Errorf("a stage after %d units holds %d", r.seen[i], size)
				}
			}
		})
	}
	if min(missed, parts, stopped) == 0 {
		t.Errorf("%d looks missed, %d missed in a segment and %d stopped; each must be compared", missed, parts, stopped)
	}
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func checkLook(t *testing.T, trial *trial, r report.Report) {
	t.Helper()
	m := r.Metrics[0]
	misses := func(m report.Metric, effect float64) bool { return m.Interval != nil && !m.Interval.Contains(effect) }
	var missedAPart bool
	for i, s := range r.Segments {
		missedAPart = missedAPart || misses(s.Metrics[0], trial.laws[i].effect())
	}
	var all neyman.Scores
	for i := range trial.segments {
		all.Merge(trial.headline(&trial.segments[i]).Scores)
	}
	e, harmed := all.Estimate(), r.Harm != nil
	missedLift := m.LiftInterval != nil && !m.LiftInterval.Contains(trial.effect/trial.control)
	const form = "%d units, interval %v, missed %v, in a segment %v, higher %v, lower %v, missed the lift %v, stopped %v"
	got := fmt.Sprintf(form, e.Units, trial.hadInterval, trial.missed, trial.missedAPart, trial.higher > 0, trial.lower > 0, trial.missedLift, trial.stopped)
	want := fmt.Sprintf(form, m.Units, m.Interval != nil, misses(m, trial.effect), missedAPart, m.Verdict == report.Worse, m.Verdict == report.Better, missedLift, harmed)
	if got != want {
		t.Fatalf("at unit %d the simulator has\n%s\nand the report\n%s", trial.now, got, want)
	}
	// A report widens an error of 0.
	if m.ATE != nil && e.SE > 0 && math.Abs(e.ATE-*m.ATE)+math.Abs(e.SE-*m.SE) > 1e-9 {
		t.Fatalf("at unit %d the simulator has %v ± %v and the report %v ± %v", trial.now, e.ATE, e.SE, *m.ATE, *m.SE)
	}
}

func TestAllocationIsBlindToPendingOutcomes(t *testing.T) {
	c := Config{Segments: []Segment{{Control: Bernoulli(1), Treatment: Bernoulli(1)}}, Units: 500, Delay: 120, LookEvery: 1}
	trial := newModel(c).newTrial(rand.NewPCG(1, 2))
	for trial.now < c.Units+c.Delay {
		trial.step()
		seen := trial.segments[0].seen
		if seen.Units() != min(trial.now, c.Units) || seen.Informative(false) != max(0, trial.now-c.Delay) {
			t.Fatalf("at %d the rule sees %d units and %d outcomes", trial.now, seen.Units(), seen.Informative(false))
		}
	}
}
