package bench

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A site is a rig with a metric that takes the delays of its units' pages.
type site struct {
	*rig
	users []openfeature.EvaluationContext
	sent  *int64
}

// startSite makes its metric a guardrail, so that reports are made at their most frequent.
func startSite(b *testing.B, m experiment.Metric, units, segments int) site {
	return enrolledSite(b, units, segments, func(spec *experiment.Spec) {
		// No chance difference reaches this margin, so the run is never stopped.
		m.Name, m.Event, m.Goal, m.Guardrail, m.RelativeMargin = "delay", spec.Flag, experiment.Decrease, true, 10
		spec.Aim, spec.Metrics = experiment.Gain, []experiment.Metric{{Name: "conversion", Event: "purchase", Kind: experiment.Binary}, m}
	})
}

// enrolledSite enrols units in so many segments, on a Redis of their own.
func enrolledSite(b *testing.B, units, segments int, addMetrics func(*experiment.Spec)) site {
	r := startRig(b, setup{url: testenv.RealRedis(b).URL, edit: func(spec *experiment.Spec) {
		addMetrics(spec)
		if segments > 1 {
			spec.Segments = &experiment.Segments{Attribute: "region"}
		}
		for i := 1; i < segments; i++ {
			spec.Segments.Values = append(spec.Segments.Values, fmt.Sprint(i))
		}
	}})
	s, enrolled := site{r, make([]openfeature.EvaluationContext, units), new(int64)}, make(chan openfeature.EvaluationContext, units)
	together(100, units/100, func() {
		n := r.units.Add(1)
		user := openfeature.NewEvaluationContext(userID(n), map[string]any{"region": fmt.Sprint(n % int64(segments))})
		r.wrapped.Boolean(b.Context(), r.flag, false, user)
		enrolled <- user
	})
	for i := range s.users {
		s.users[i] = <-enrolled
	}
	testenv.OK(b, r.settle())
	return s
}

// spends measures all that Redis spends on some work, in nanoseconds over n.
func (s site) spends(n int, work func() error) side {
	return func() (float64, error) {
		before, unread := s.redisSeconds()
		failed := work()
		after, err := s.redisSeconds()
		return 1e9 * (after - before) / float64(n), errors.Join(unread, failed, err)
	}
}

// pages tracks events of random units. Their delays have two decimals, and 95% are from 40 to 2,200.
func (s site) pages(n int) side {
	return s.spends(n, func() error {
		for range n {
			delay := math.Round(30_000*math.Exp(rand.NormFloat64())) / 100
			s.wrapped.Track(s.ctx, s.flag, s.users[rand.IntN(len(s.users))], openfeature.NewTrackingEventDetails(delay))
		}
		*s.sent += int64(n)
		return s.settle()
	})
}

func (s site) tallies(n int) side {
	return s.spends(n, func() (err error) {
		for i := 0; i < n && err == nil; i++ {
			_, err = s.store.Tally(s.ctx, s.flag, 0)
		}
		return err
	})
}

// checkKept fails if an event was dropped or left out, since that would have cost less.
func (s site) checkKept(b *testing.B, metric int) {
	tally, err := s.store.Tally(s.ctx, s.flag, 0)
	testenv.OK(b, errors.Join(err, s.check()))
	if arms := tally.Outcomes.Metrics[metric].Arms; arms[0].Counted+arms[1].Counted != *s.sent || arms[0].BeyondMax+arms[1].BeyondMax > 0 {
		b.Errorf("sent %d events, but Redis has %+v", *s.sent, arms)
	}
}

func BenchmarkPercentile(b *testing.B) {
	const events = 10_000
	for _, c := range []struct {
		name            string
		units, segments int
	}{{"100,000 units", 100_000, 1}, {"100,000 units in 17 segments", 100_000, 17}, {"200 units, up to 900 events each", 200, 1}} {
		b.Run(c.name, func(b *testing.B) {
			ours := startSite(b, experiment.Metric{Kind: experiment.Percentile, Percentile: 95}, c.units, c.segments)
			sum := startSite(b, experiment.Metric{Kind: experiment.Sum, Max: 1e9}, c.units, c.segments)
			printer(b)(compare(Result{Measure: c.name + ": Redis's CPU an event", Beside: "a sum", Unit: "ns"}, rounds, ours.pages(events), sum.pages(events)))
			printer(b)(compare(Result{Measure: c.name + ": Redis's CPU a tally", Beside: "a sum", Unit: "ns"}, rounds, ours.tallies(20), sum.tallies(20)))
			ours.checkKept(b, 1)
			sum.checkKept(b, 1)
		})
	}
}
