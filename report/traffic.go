package report

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

// Traffic is what only hosts can see. Hosts that know only format 1 add nothing to it.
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
	// UnsampledEvents counts those that stayed on their hosts, since their units are outside the ramp's share.
	UnsampledEvents int64 `json:"unsampled_events,omitempty"`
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
	Unsampled  int64 `json:"unsampled,omitempty"`
}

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

// trafficOf returns nil if no host has counted anything.
func trafficOf(tally experiment.Tally, units Units) *Traffic {
	s := traffic.Seen(tally.Traffic)
	if len(s) == 0 {
		return nil
	}
	t := &Traffic{
		Evaluations: Evaluations{
			Admitted: s.Of(experiment.SeenAdmitted), Outside: s.Of(experiment.SeenOutside),
			Excluded: s.Of(experiment.SeenExcluded), NoID: s.Of(experiment.SeenNoID),
			Error: s.Of(experiment.SeenError), Disabled: s.Of(experiment.SeenDisabled),
			NoValue: s.Of(experiment.SeenNoValue), WrongType: s.Of(experiment.SeenWrongType),
			Bulk: s.Of(experiment.SeenBulk), Paused: s.Of(experiment.SeenPaused),
			Overridden: s.Of(experiment.SeenOverridden), Unsampled: s.Of(experiment.SeenUnsampled),
		},
		Strayed:    Units{Control: s.Strayed(experiment.SeenStrayControl, units.Control), Treatment: s.Strayed(experiment.SeenStrayTreatment, units.Treatment)},
		BadEventID: s.Of(experiment.SeenBadEventID), BadTimestamp: s.Of(experiment.SeenBadTimestamp),
		OverriddenEvents: s.Total(experiment.SeenEventOverridden), UnsampledEvents: s.Total(experiment.SeenEventUnsampled),
	}
	for _, a := range s.Answers() {
		t.Answers = append(t.Answers, Answer(a))
	}
	for _, a := range s.Attributes(&tally.Run.Spec) {
		t.Attributes = append(t.Attributes, Attribute(a))
	}
	return t
}
