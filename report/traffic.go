package report

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/clipsmt/clipsmt/experiment"
)

// Traffic is what only hosts can see. Those of the first release add nothing to it.
type Traffic struct {
	Evaluations Evaluations `json:"evaluations"`
	// Answers has what the flag gave to a sample of the evaluations that got no arm, the commonest first.
	Answers []Answer `json:"answers,omitempty"`
	// Strayed estimates how many enrolled units were ever served another value than their arm's.
	Strayed    Units       `json:"strayed"`
	Attributes []Attribute `json:"attributes,omitempty"`
	// BadEventID counts events whose event_id is no id. They count, and so do their repeats.
	BadEventID int64 `json:"bad_event_id"`
	// BadTimestamp counts events whose timestamp is no time. They count as of their Track call.
	BadTimestamp int64 `json:"bad_timestamp"`
	// OverriddenEvents counts events that were left out, since their units are in the spec's overrides.
	OverriddenEvents int64 `json:"overridden_events,omitempty"`
}

// Evaluations counts a flag's evaluations by what became of them. The topics
// from [experiment.SeenAdmitted] on say what each means.
type Evaluations struct {
	Admitted   int64 `json:"admitted"`
	Outside    int64 `json:"outside"`
	Excluded   int64 `json:"excluded"`
	NoID       int64 `json:"no_id"`
	Error      int64 `json:"error"`
	Disabled   int64 `json:"disabled"`
	NoValue    int64 `json:"no_value"`
	WrongType  int64 `json:"wrong_type"`
	Bulk       int64 `json:"bulk"`
	Paused     int64 `json:"paused"`
	Overridden int64 `json:"overridden,omitempty"`
}

// total leaves out those of overridden units, which say nothing of the others.
func (e Evaluations) total() int64 {
	return e.inAudience() + e.Outside + e.Excluded + e.NoID + e.Error + e.Disabled + e.NoValue + e.WrongType + e.Bulk
}

func (e Evaluations) inAudience() int64 { return e.Admitted + e.Paused }

// An Answer is one of the flag's own, with how often it was in the sample.
type Answer struct {
	experiment.Answer
	Count int64 `json:"count"`
}

// An Attribute says how well an attribute could be read. That is done for each unit
// in the audience that is new to a host or, under where, for each event.
type Attribute struct {
	// Key is where the spec names it: segments, covariate, covariates, exclude or where.
	Key    string `json:"key"`
	Name   string `json:"name"`
	Read   int64  `json:"read"`
	Absent int64  `json:"absent"`
	// Unusable counts covariates that are no number, and values that are none of those listed.
	Unusable int64 `json:"unusable"`
	// Misspelt counts values that differ from one of the spec's only by case or separators.
	Misspelt int64 `json:"misspelt"`
	Clamped  int64 `json:"clamped"`
}

// sightings reads a tally's traffic.
type sightings experiment.Traffic

func (s sightings) count(topic experiment.Topic, name string) int64 {
	return s[experiment.Sighting{Topic: topic, Name: name}]
}

func (s sightings) total(topic experiment.Topic) (n int64) {
	for _, named := range s.names(topic) {
		n += named.count
	}
	return n
}

// tracked counts the calls of Track with one of the spec's events, but for those of overridden units.
func (s sightings) tracked(event string) int64 {
	return max(0, s.count(experiment.SeenEvent, event)-s.count(experiment.SeenEventOverridden, event))
}

// allTracked is tracked for all of the spec's events.
func (s sightings) allTracked() int64 {
	return max(0, s.total(experiment.SeenEvent)-s.total(experiment.SeenEventOverridden))
}

type namedCount struct {
	name  string
	count int64
}

// names returns a topic's counts, the greatest first.
func (s sightings) names(topic experiment.Topic) (all []namedCount) {
	for sighting, n := range s {
		if sighting.Topic == topic {
			all = append(all, namedCount{sighting.Name, n})
		}
	}
	slices.SortFunc(all, func(a, b namedCount) int { return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.name, b.name)) })
	return all
}

func (s sightings) strayed(topic experiment.Topic, enrolled int64) int64 {
	var ranks []experiment.Rank
	for _, named := range s.names(topic) {
		if rank, err := strconv.ParseUint(named.name, 10, 16); err == nil {
			ranks = append(ranks, experiment.Rank(rank))
		}
	}
	return min(experiment.UnitsWith(ranks), enrolled)
}

// summary returns nil if no host has counted anything.
func (s sightings) summary(spec experiment.Spec, units Units) *Traffic {
	if len(s) == 0 {
		return nil
	}
	t := &Traffic{
		Evaluations: Evaluations{
			Admitted: s.count(experiment.SeenAdmitted, ""), Outside: s.count(experiment.SeenOutside, ""),
			Excluded: s.count(experiment.SeenExcluded, ""), NoID: s.count(experiment.SeenNoID, ""),
			Error: s.count(experiment.SeenError, ""), Disabled: s.count(experiment.SeenDisabled, ""),
			NoValue: s.count(experiment.SeenNoValue, ""), WrongType: s.count(experiment.SeenWrongType, ""),
			Bulk: s.count(experiment.SeenBulk, ""), Paused: s.count(experiment.SeenPaused, ""),
			Overridden: s.count(experiment.SeenOverridden, ""),
		},
		Strayed:    Units{Control: s.strayed(experiment.SeenStrayControl, units.Control), Treatment: s.strayed(experiment.SeenStrayTreatment, units.Treatment)},
		BadEventID: s.count(experiment.SeenBadEventID, ""), BadTimestamp: s.count(experiment.SeenBadTimestamp, ""),
		OverriddenEvents: s.total(experiment.SeenEventOverridden),
	}
	for _, named := range s.names(experiment.SeenAnswer) {
		a := Answer{Count: named.count}
		if json.Unmarshal([]byte(named.name), &a.Answer) == nil {
			t.Answers = append(t.Answers, a)
		}
	}
	listed := map[string]bool{}
	add := func(key, name, stored string) {
		if !listed[stored] {
			t.Attributes, listed[stored] = append(t.Attributes, s.attribute(key, name, stored)), true
		}
	}
	if spec.Segments != nil {
		add(segmentsKey, spec.Segments.Attribute, segmentsKey)
	}
	if spec.Covariate != nil {
		add(covariateKey, spec.Covariate.Attribute, covariateKey)
	}
	for _, p := range spec.Covariates {
		if p.History == "" {
			add(covariatesKey, p.Attribute, covariatesKey+"."+p.Attribute)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(spec.Exclude)) {
		add(excludeKey, name, excludeKey+"."+name)
	}
	for _, m := range spec.Metrics {
		if m.Where != nil {
			for _, name := range slices.Sorted(maps.Keys(*m.Where)) {
				add(whereKey, name, experiment.WhereKey(m.Event, name))
			}
		}
	}
	return t
}

// attribute returns the counts that hosts keep under the name stored.
func (s sightings) attribute(key, name, stored string) Attribute {
	return Attribute{
		Key: key, Name: name, Read: s.count(experiment.SeenRead, stored), Absent: s.count(experiment.SeenAbsent, stored),
		Unusable: s.count(experiment.SeenUnusable, stored), Misspelt: s.count(experiment.SeenMisspelt, stored), Clamped: s.count(experiment.SeenClamped, stored),
	}
}

const segmentsKey, covariateKey, covariatesKey, excludeKey, whereKey = "segments", "covariate", "covariates", "exclude", "where"

// A checkup finds the warnings that hosts' counts call for.
type checkup struct {
	tally experiment.Tally
	spec  experiment.Spec
	units Units
	seen  sightings
	// Traffic is zero if no host has counted anything.
	Traffic
	warnings []Warning
}

func (c *checkup) warn(code, message, cure string) {
	c.warnings = append(c.warnings, Warning{Code: code, Message: message, Cure: cure})
}

// atLeast reports whether n is more than nothing, and at least this share of all.
func atLeast(n int64, share float64, all int64) bool {
	return n > 0 && float64(n) >= share*float64(all)
}
