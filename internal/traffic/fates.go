package traffic

import "github.com/clipsmt/clipsmt/experiment"

// A Fate is what became of an evaluation on a host, with the words that tell a person about it.
type Fate struct {
	Topic experiment.Topic
	// Phrase follows a count of such evaluations.
	Phrase string
	// Guess says that this may be why one unit did not enrol. {audience} and {unit} stand for the spec's.
	Guess string
	// Cure is for a run that enrols nobody. StrayCure is for one whose enrolled
	// units were turned away later, and may be empty.
	Cure, StrayCure string
}

const keepTheAudience = "Never lower the rollout or narrow the audience during a run: use clipsmt pause. Make the rollout sticky on the spec's unit, and send the attributes that it needs with every evaluation."

// TurnedAway lists the fates that give a unit no arm while the run takes new units.
var TurnedAway = []Fate{
	{experiment.SeenOutside, "outside the audience", "The flag's own answer may have left it outside the audience, which is {audience}.",
		"Raise the rollout, or make the spec's treatment and audience fit what the flag gives.", keepTheAudience},
	{experiment.SeenExcluded, "excluded", "Its context may have matched the spec's exclude.",
		"Narrow the spec's exclude.", "Exclude only by attributes that do not change, and settle exclude before the run."},
	{experiment.SeenNoID, "with no unit id", "Its context may have lacked {unit}.",
		"Put the spec's unit in every context, or name an attribute that the app sends.", ""},
	{experiment.SeenError, "with an error from the flag's provider", "The flag's provider may have failed.",
		"Check that the platform has a flag of this key and type, and that the context has what it needs.", ""},
	{experiment.SeenDisabled, "with the flag disabled", "The flag may have been off.",
		"Turn the flag on.", ""},
	{experiment.SeenNoValue, "left to the caller's default", "The flag may have left it to the caller's default.",
		"Give the flag a rule or a default variant that serves the treatment.", keepTheAudience},
	{experiment.SeenWrongType, "of another type than the arms", "The app may have asked for another type than the arms have.",
		"Give control and treatment the flag's type, and restart the experiment.", "Evaluate the flag as the arms' type everywhere."},
	{experiment.SeenBulk, "in bulk, which enrols nobody", "It may have been only in bulk evaluations, which enrol nobody.",
		"Evaluate the flag singly where units meet it, or set enrol_on_bulk.", ""},
}

// These two fates are meant, so neither explains a run that enrols nobody.
var (
	Paused     = Fate{Topic: experiment.SeenPaused, Guess: "It may have come during a pause."}
	Overridden = Fate{Topic: experiment.SeenOverridden, Phrase: "overridden", StrayCure: "Override only units that have not enrolled, or take them out with clipsmt forget."}
)

// Of returns the count of a topic that has no names, such as a fate's.
func (s Seen) Of(topic experiment.Topic) int64 { return s.Count(topic, "") }

// InAudience counts the evaluations that enrolled their units, or would have but for a pause or a ramp.
func (s Seen) InAudience() int64 {
	return s.Of(experiment.SeenAdmitted) + s.Of(experiment.SeenPaused) + s.Of(experiment.SeenUnsampled)
}

// Evaluations counts all but those of overridden units, which say nothing of the others.
func (s Seen) Evaluations() int64 {
	n := s.InAudience()
	for _, fate := range TurnedAway {
		n += s.Of(fate.Topic)
	}
	return n
}

// Enough is the number of units that a step of a ramp needs, unless no more are coming.
// So many units or evaluations also show that a flag is in use, and has not just been tried out.
const Enough = 100

// InUse reports whether a run has had that much traffic.
func InUse(t *experiment.Tally) bool {
	var units int64
	for _, stage := range t.Stages {
		units += stage.Units()
	}
	return max(units, Seen(t.Traffic).InAudience()) >= Enough
}
