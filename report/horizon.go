package report

import (
	"math"
	"slices"
	"sort"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Look is the evidence on the first metric when one stage closed. Its numbers
// are z√t, where z is the effect in standard errors, signed so that more is
// better, and t is Units over the horizon. So scaled, evidence wanders by even
// steps, and drifts in a straight line if there is an effect.
type Look struct {
	At       time.Time `json:"at"`
	Units    int64     `json:"units"`
	Evidence float64   `json:"evidence"`
	// Step is as in [neyman.Horizon].
	Step float64 `json:"step"`
}

// Path returns each look that had an interval, up to the decision. It is nil for
// a run without a horizon. The boundaries are those of [neyman.Horizon], times √t.
func Path(t experiment.Tally) (path []Look) {
	if t.Run.Spec.Horizon > 0 {
		walk(t, func(l Look) { path = append(path, l) })
	}
	return path
}

// walk looks at a run as each of its stages closed, and stops at the first
// decision. A closed stage does not change, so every later walk stops there too.
// All metrics are judged on the same units. seen may be nil.
func walk(t experiment.Tally, seen func(Look)) standing {
	w, all, s := newWalker(t), closings(t), standing{action: Wait}
	closed := all[:sort.Search(len(all), func(i int) bool { return all[i].at.After(observedUntil(t)) })]
	for i, stage := range closed {
		room := t.Run.Spec.Horizon - w.units
		if stage.units() <= room {
			w.add(stage.Stage)
		} else {
			seen = nil // the last look is made again, as the final one
		}
		w.now = later(w.now, stage.at)
		s = w.look(stage.units() >= room, seen)
		// Until the run is old enough, only its latest look can count.
		if (s.action == Ship || s.action == NoGain) && s.at.Before(matureAt(t.Run)) && t.Run.Spec.MinDuration > 0 {
			superseded := !s.final && i+1 < len(closed) && !closed[i+1].at.After(matureAt(t.Run))
			if s.at = matureAt(t.Run); superseded || tooYoung(t) {
				s.action, s.tooYoung = Wait, true
			}
		}
		if s.action != Wait || s.final || has(s.checks, Pending) {
			break
		}
	}
	s.closings = all
	return s
}

// A walker scores a run's stages in the order in which they closed.
type walker struct {
	tally   experiment.Tally
	metrics []walkedMetric
	stages  []experiment.Stage
	units   int64
	step    float64
	// latest is the last enrolment among the stages, and now the first time at
	// which a report could have come so far.
	latest, now time.Time
}

type walkedMetric struct {
	scorers segmentScorers
	// scored counts the stages that the scorers have had.
	scored int
}

func newWalker(t experiment.Tally) *walker {
	spec := t.Run.Spec
	w := &walker{tally: t}
	for range spec.Metrics {
		w.metrics = append(w.metrics, walkedMetric{scorers: newSegmentScorers(spec, spec.NeymanDesign().Estimator())})
	}
	return w
}

func (w *walker) add(stage experiment.Stage) {
	n := stage.Metrics[0].Units()
	w.stages, w.units, w.latest = append(w.stages, stage), w.units+n, later(w.latest, stage.LastAt)
	w.step = float64(n) / float64(w.units)
}

// scores returns a metric's over the stages so far. Most looks need only the first's.
func (w *walker) scores(metric int) neyman.Scores {
	m := &w.metrics[metric]
	m.scorers.add(w.stages[m.scored:], metric, nil)
	m.scored = len(w.stages)
	return m.scorers.pooled()
}

// look judges the stages so far.
func (w *walker) look(final bool, seen func(Look)) standing {
	spec := w.tally.Run.Spec
	s, j, first := standing{action: Wait, stages: w.stages, final: final, at: w.now}, decisionJudge(w.tally.Run, 0, w.step), w.scores(0)
	if final {
		s.action = NoGain
	}
	if !j.ready(&first) {
		return s
	}
	r := j.read(&first)
	if seen != nil {
		seen(Look{w.now.UTC(), w.units, r.z() * math.Sqrt(float64(w.units)/float64(spec.Horizon)), w.step})
	}
	switch verdict := r.verdict(); {
	case verdict == Worse:
		s.action = Revert
	case verdict == Better:
		s.checks, w.now = w.checks()
		s.action, s.at = byChecks(s.checks, final), w.now
	case r.z() < neyman.Horizon{Alpha: spec.Alpha, Units: spec.Horizon, Step: w.step}.Futility(w.units):
		s.action = NoGain
	}
	return s
}

// checks judges the other metrics. It also returns when their windows settle the
// matter: when the first that fails has closed, or else the last.
func (w *walker) checks() ([]Check, time.Time) {
	checks, last := []Check{}, w.now
	var failures []time.Time
	for i := 1; i < len(w.metrics); i++ {
		j := decisionJudge(w.tally.Run, i, w.step)
		c, closes := Check{Metric: j.spec.Name, Status: Pending}, later(w.now, w.latest.Add(time.Duration(j.spec.Window)))
		if !closes.After(observedUntil(w.tally)) {
			c = j.check(new(w.scores(i)))
		}
		if checks, last = append(checks, c), later(last, closes); c.Status == Failed {
			failures = append(failures, closes)
		}
	}
	if failures != nil {
		return checks, slices.MinFunc(failures, time.Time.Compare)
	}
	return checks, last
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
