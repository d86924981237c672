package simulate

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/clipsmt/clipsmt/neyman"
)

// A model is a valid Config with all that its trials share.
type model struct {
	Config
	population
	rule      neyman.Design
	estimator neyman.Estimator
	ogd       OGD
	// A segment's interval is corrected for their number, as in a report.
	overall, bySegment neyman.Anytime
	// narrowest is less than any anytime interval's half-width in standard
	// errors. Most looks need no more, and so no logarithm.
	narrowest float64
}

func newModel(c Config) *model {
	spec, segments := c.spec(), len(c.Segments)
	c.Design, c.Alpha, c.PlannedUnits = Design(spec.Design), spec.Alpha, spec.PlannedUnits
	if c.score == nil {
		c.score = neyman.Score
		if c.Design == ETC || c.Design == Neyman {
			c.score = ScoreCommitted
		}
	}
	m := &model{
		Config: c, population: newPopulation(c), rule: spec.NeymanDesign(), estimator: neyman.AHT, ogd: NewOGD(c.Units),
		overall:   neyman.Anytime{Alpha: c.Alpha, PlannedUnits: c.PlannedUnits},
		bySegment: neyman.Anytime{Alpha: c.Alpha / float64(segments), PlannedUnits: max(1, c.PlannedUnits/int64(segments))},
		narrowest: math.Sqrt(-2 * math.Log(c.Alpha)),
	}
	if c.Design == Centered || c.Design == Fixed {
		m.estimator = m.rule.Estimator()
	}
	return m
}

// A trial is one simulated run.
type trial struct {
	*model
	rng      *rand.Rand
	now      int64 // in units; it runs on past the last one until its outcome is in
	segments []segment
	record
}

// A record is what a trial leaves behind.
type record struct {
	variance            float64 // the sum of the units' conditional variances
	estimate            neyman.Estimate
	allocations         []float64 // of each segment's last stage
	hadInterval         bool
	missed, missedAPart bool
	// higher and lower are when the interval first lay above and below zero; 0 for never.
	higher, lower int64
}

func (m *model) newTrial(source *rand.PCG) *trial {
	t := &trial{model: m, rng: rand.New(source), segments: make([]segment, len(m.laws))}
	for i := range t.segments {
		t.segments[i] = segment{law: &m.laws[i], open: neyman.Stage{Allocation: 0.5}}
	}
	return t
}

func (t *trial) run(ctx context.Context) record {
	for t.now < t.Units+t.Delay && ctx.Err() == nil {
		t.step()
		t.look()
	}
	for i := range t.segments {
		t.allocations = append(t.allocations, t.segments[i].open.Allocation)
	}
	return t.record
}

// lookGrowth sets the default pace of looks: ten to a stage.
const lookGrowth = 10 * neyman.StageGrowth

// pace returns the number of units to the next look, after so many.
func (m *model) pace(units int64) int64 {
	if m.LookEvery > 0 {
		return min(m.LookEvery, neyman.StageSize(units))
	}
	return max(1, units/lookGrowth)
}

// step moves time on to the next look.
func (t *trial) step() {
	if t.now < t.Units {
		n := min(t.pace(t.now), t.Units-t.now)
		level := t.level((float64(t.now) + float64(n)/2) / float64(t.Units))
		t.now += n
		rest := 1.0
		for i := range t.segments {
			s, k := &t.segments[i], n
			if i < len(t.segments)-1 {
				k = binomial(t.rng, n, s.share/rest)
			}
			t.enrol(s, k, level)
			n, rest = n-k, rest-s.share
		}
	} else {
		ripe := max(0, t.now-t.Delay)
		t.now = min(ripe+t.pace(ripe), t.Units) + t.Delay
	}
	for i := range t.segments {
		t.segments[i].deliver(t.now)
	}
}

// look reads the intervals, as somebody with the dashboard open would.
func (t *trial) look() {
	var all cohort
	for i := range t.segments {
		s := &t.segments[i]
		part := t.headline(s)
		if len(t.segments) == 1 {
			all = part
			break
		}
		all.Merge(part.Scores)
		all.levels += part.levels
		if e := part.Estimate(); !t.missedAPart && t.ready(part.Totals, e) {
			t.missedAPart = t.excludes(t.bySegment, e, s.effect()*part.levels/float64(e.Units))
		}
	}
	e := all.Estimate()
	t.estimate = e
	if !t.ready(all.Totals, e) {
		return
	}
	t.hadInterval = true
	// Under drift the truth is the average effect over the units so far.
	t.missed = t.missed || t.excludes(t.overall, e, t.effect*all.levels/float64(e.Units))
	side := &t.higher
	if e.ATE < 0 {
		side = &t.lower
	}
	if *side == 0 && t.excludes(t.overall, e, 0) {
		*side = t.now
	}
}

// ready reports whether a report would give an interval.
func (m *model) ready(totals neyman.Arms, e neyman.Estimate) bool {
	return neyman.Ready(totals, m.rule.Binary) && e.SE > 0
}

func (m *model) excludes(a neyman.Anytime, e neyman.Estimate, effect float64) bool {
	return math.Abs(e.ATE-effect) > m.narrowest*e.SE && !a.Interval(e.ATE, e.SE, e.Units).Contains(effect)
}
