// Package traffic reads what hosts saw of a run's evaluations and events, for reports, warnings and inspect.
package traffic

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/clipsmt/clipsmt/experiment"
)

// Seen reads a tally's traffic.
type Seen experiment.Traffic

// Count returns the count of one name under a topic.
func (s Seen) Count(topic experiment.Topic, name string) int64 {
	return s[experiment.Sighting{Topic: topic, Name: name}]
}

// Total returns the count of all the names under a topic.
func (s Seen) Total(topic experiment.Topic) (n int64) {
	for _, named := range s.Names(topic) {
		n += named.Count
	}
	return n
}

// Sent counts the calls of Track with one of the spec's events, but for those of overridden units.
func (s Seen) Sent(event string) int64 {
	return max(0, s.Count(experiment.SeenEvent, event)-s.Count(experiment.SeenEventOverridden, event))
}

// AllSent is Sent for all of the spec's events.
func (s Seen) AllSent() int64 {
	return max(0, s.Total(experiment.SeenEvent)-s.Total(experiment.SeenEventOverridden))
}

// Tracked is Sent without the events of units outside the ramp's share. It is the one to
// compare with what Redis counts, and with what hosts count once they know an event's unit.
func (s Seen) Tracked(event string) int64 {
	return max(0, s.Sent(event)-s.Count(experiment.SeenEventUnsampled, event))
}

// AllTracked is Tracked for all of the spec's events.
func (s Seen) AllTracked() int64 { return max(0, s.AllSent()-s.Total(experiment.SeenEventUnsampled)) }

// Named is the count of one name under a topic.
type Named struct {
	Name  string
	Count int64
}

// Names returns a topic's counts, the greatest first.
func (s Seen) Names(topic experiment.Topic) (all []Named) {
	for sighting, n := range s {
		if sighting.Topic == topic {
			all = append(all, Named{sighting.Name, n})
		}
	}
	slices.SortFunc(all, func(a, b Named) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Name, b.Name)) })
	return all
}

// Strayed estimates how many of an arm's enrolled units were served another value. topic is that arm's.
func (s Seen) Strayed(topic experiment.Topic, enrolled int64) int64 {
	var ranks []experiment.Rank
	for _, named := range s.Names(topic) {
		if rank, err := strconv.ParseUint(named.Name, 10, 16); err == nil {
			ranks = append(ranks, experiment.Rank(rank))
		}
	}
	return min(experiment.UnitsWith(ranks), enrolled)
}

// An Answer is one that the flag itself gave, with how often it was in the hosts' sample.
type Answer struct {
	experiment.Answer
	Count int64
}

// Answers returns the sampled answers, the commonest first.
func (s Seen) Answers() (all []Answer) {
	for _, named := range s.Names(experiment.SeenAnswer) {
		a := Answer{Count: named.Count}
		if json.Unmarshal([]byte(named.Name), &a.Answer) == nil {
			all = append(all, a)
		}
	}
	return all
}

// An Attribute says how well an attribute could be read. report.Attribute describes the fields.
type Attribute struct {
	Key, Name                                 string
	Read, Absent, Unusable, Misspelt, Clamped int64
}

// The keys of a spec that name attributes.
const (
	SegmentsKey   = "segments"
	CovariateKey  = "covariate"
	CovariatesKey = "covariates"
	ExcludeKey    = "exclude"
	WhereKey      = "where"
	BreakdownsKey = "breakdowns"
)

// Attributes returns every attribute that the spec names, once each.
func (s Seen) Attributes(spec *experiment.Spec) (all []Attribute) {
	listed := map[string]bool{}
	add := func(key, name, stored string) {
		if !listed[stored] {
			all, listed[stored] = append(all, s.Attribute(key, name, stored)), true
		}
	}
	if spec.Segments != nil {
		add(SegmentsKey, spec.Segments.Attribute, SegmentsKey)
	}
	if spec.Covariate != nil {
		add(CovariateKey, spec.Covariate.Attribute, CovariateKey)
	}
	for _, p := range spec.Covariates {
		if p.History == "" {
			add(CovariatesKey, p.Attribute, CovariatesKey+"."+p.Attribute)
		}
	}
	for _, b := range spec.Breakdowns {
		add(BreakdownsKey, b.Attribute, BreakdownsKey+"."+b.Attribute)
	}
	for _, name := range slices.Sorted(maps.Keys(spec.Exclude)) {
		add(ExcludeKey, name, ExcludeKey+"."+name)
	}
	for _, m := range spec.Metrics {
		if m.Where != nil {
			for _, name := range slices.Sorted(maps.Keys(*m.Where)) {
				add(WhereKey, name, experiment.WhereKey(m.Event, name))
			}
		}
	}
	return all
}

// Attribute returns the counts that hosts keep under the name stored.
func (s Seen) Attribute(key, name, stored string) Attribute {
	return Attribute{
		Key: key, Name: name, Read: s.Count(experiment.SeenRead, stored), Absent: s.Count(experiment.SeenAbsent, stored),
		Unusable: s.Count(experiment.SeenUnusable, stored), Misspelt: s.Count(experiment.SeenMisspelt, stored), Clamped: s.Count(experiment.SeenClamped, stored),
	}
}
