package providertest

import (
	"context"
	"math"
	"slices"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
)

// An Event is one call of Track.
type Event struct {
	Name    string
	Context openfeature.EvaluationContext
	Details openfeature.TrackingEventDetails
}

type eventID struct{ event, id string }

type unitMetric struct {
	id     string
	metric int
}

// Track implements [openfeature.Tracker].
func (p *Provider) Track(ctx context.Context, name string, evalCtx openfeature.EvaluationContext, details openfeature.TrackingEventDetails) {
	e := Event{name, evalCtx, details.Copy(details.Value())} // the app may go on adding to its details
	p.mu.Lock()
	p.events = append(p.events, e)
	for _, r := range p.runs {
		r.count(e)
	}
	p.mu.Unlock()
	if tracker, ok := p.existing.(openfeature.Tracker); ok {
		tracker.Track(ctx, name, evalCtx, details)
	}
}

// Events returns all that the app has tracked, in order, whether or not it counted.
func (p *Provider) Events() []Event {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.events)
}

// Outcome returns what a real run would hold for an enrolled unit and a metric that
// is no ratio or percentile. Events count once the unit has enrolled, and once for each event id.
// The metric's value, where, above, below, min and max apply. There is no clock, so its
// after and window do not, and nor does an event's timestamp.
//
// A unit that has not enrolled has no outcome, and asking for one fails the test.
func (p *Provider) Outcome(flag, id, metric string) float64 {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	r, i := p.enrolled(flag, id, metric)
	if r == nil {
		return 0
	}
	if r.spec.Metrics[i].Kind == experiment.Percentile {
		p.failf("%q is a percentile, which no unit has; ask for the unit's Values", metric)
		return 0
	}
	return r.spec.Metrics[i].Outcome(r.totals[id][i])
}

// Values is [Provider.Outcome] for a percentile. It returns the values of the unit's first max_events events,
// as they were tracked. A real run would round them to three significant digits, and take a negative one for 0.
func (p *Provider) Values(flag, id, metric string) []float64 {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	r, i := p.enrolled(flag, id, metric)
	if r == nil {
		return nil
	}
	if r.spec.Metrics[i].Kind != experiment.Percentile {
		p.failf("%q is no percentile, so a run keeps none of its values; ask for the unit's Outcome", metric)
	}
	return slices.Clone(r.values[unitMetric{id, i}])
}

// enrolled returns a flag's run and the index of its metric. If the unit cannot have that metric, it fails the test and returns nil.
func (p *Provider) enrolled(flag, id, metric string) (*run, int) {
	p.t.Helper()
	r := p.run(flag)
	if r == nil {
		return nil, 0
	}
	_, chosen := r.arms[id]
	switch i := slices.IndexFunc(r.spec.Metrics, func(m experiment.Metric) bool { return m.Name == metric }); {
	case i < 0:
		p.failf("the experiment on %q has no metric %q", flag, metric)
	case r.spec.Metrics[i].Kind == experiment.Ratio:
		p.failf("%q is a ratio, which no unit has; ask for %q and %q", metric, r.spec.Metrics[i].Numerator, r.spec.Metrics[i].Denominator)
	case !chosen:
		p.failf("%q is not enrolled in %q, since SetArm gave it no arm", id, flag)
	case r.totals[id] == nil:
		p.failf("%q is not enrolled in %q, since the app has not evaluated the flag with that as its %s, or the flag was off or failed", id, flag, r.spec.Unit)
	default:
		return r, i
	}
	return nil, 0
}

func (r *run) count(e Event) {
	unit := r.unit(subject.Subject{Tracked: e.Context})
	totals := r.totals[unit]
	attribute := func(name string) experiment.Attribute { return experiment.ReadAttribute(name, "", e.Details.Attribute) }
	id, hasID := attribute(provider.EventIDKey).ID()
	key := eventID{e.Name, id}
	if _, isOverridden := r.overrides[unit]; unit == "" || isOverridden || r.seen[key] {
		return
	}
	for i, m := range r.spec.Metrics {
		value := m.ValueOf(e.Details.Value(), attribute)
		if m.Event != e.Name || m.Kind == experiment.Ratio || math.IsNaN(value) || !m.Counts(value, attribute) {
			continue
		}
		switch r.seen[key] = hasID; {
		case totals == nil:
		case m.Kind == experiment.Sum:
			totals[i] += value
		case m.Kind == experiment.Percentile:
			if of := (unitMetric{unit, i}); int64(len(r.values[of])) < m.MaxEvents {
				r.values[of] = append(r.values[of], value)
			}
		default:
			totals[i]++
		}
	}
}
