package experiment

// Traffic is what hosts saw of a run's evaluations and events, beyond its
// [Counters]. Hosts that know only format 1 add nothing to it, so its counts are
// to be compared with each other, and a zero proves nothing.
type Traffic map[Sighting]int64

// A Sighting is a thing that hosts count. Name is empty unless its Topic says what it holds.
type Sighting struct {
	Topic Topic
	Name  string
}

// A Topic is a kind of [Sighting]. Its text is stored.
type Topic string

// Each evaluation before a run stops is counted under one of these.
const (
	SeenAdmitted   Topic = "admitted"   // its unit is enrolled
	SeenOutside    Topic = "outside"    // the flag's answer is not in the audience
	SeenExcluded   Topic = "excluded"   // it matches the spec's exclude
	SeenNoID       Topic = "no_id"      // it has no unit id
	SeenError      Topic = "error"      // the existing provider failed
	SeenDisabled   Topic = "disabled"   // the flag is off
	SeenNoValue    Topic = "no_value"   // the flag left it to the caller's default
	SeenWrongType  Topic = "wrong_type" // the arms are not of the type that was asked for
	SeenBulk       Topic = "bulk"       // it is in the audience, but may not enrol its unit
	SeenPaused     Topic = "paused"     // it is in the audience, but the run takes no new units
	SeenOverridden Topic = "overridden" // the spec's overrides gave it an arm
	SeenUnsampled  Topic = "unsampled"  // it is in the audience, but its unit is outside the ramp's share
)

// These say more about evaluations that gave no arm.
const (
	// SeenOutsider counts their units: each once on each host, and only a host's first thousands.
	SeenOutsider Topic = "outsider"
	// SeenAnswer counts a sample of them. It is named by an [Answer] as JSON.
	SeenAnswer Topic = "answer"
	// SeenStray counts those that gave an enrolled unit another value than its
	// arm's. It is named by the topic of the evaluation.
	SeenStray Topic = "stray"
	// These say which units those were. Each is named by a [Rank] in decimal.
	SeenStrayControl   Topic = "stray_control"
	SeenStrayTreatment Topic = "stray_treatment"
	// SeenSimilarFlag is named by a flag with no experiment, whose key is nearly the spec's.
	SeenSimilarFlag Topic = "similar_flag"
)

// SeenSharedID is named by an id in the audience that is a word such as "guest", in lower case.
const SeenSharedID Topic = "shared_id"

// These count the reading of an attribute for a unit that is new to a host. Each
// is named by the spec's key: "segments", "covariate", "covariates.ATTRIBUTE", "breakdowns.ATTRIBUTE"
// or "exclude.ATTRIBUTE". Under a [WhereKey] they count it for each event.
const (
	SeenRead     Topic = "read"
	SeenAbsent   Topic = "absent"
	SeenUnusable Topic = "unusable" // no number, or none of the listed values
	SeenClamped  Topic = "clamped"
	SeenMisspelt Topic = "misspelt" // one of the spec's values, but for case or separators
	// SeenSimilarSegment is named by a misspelt segment.
	SeenSimilarSegment Topic = "similar_segment"
)

// WhereKey names the readings of an event's tracking attribute.
//
// Deprecated: Only clipsmt's own packages need this.
func WhereKey(event, attribute string) string { return "where." + event + "\n" + attribute }

// These count events.
const (
	// SeenEvent is named by one of the spec's events.
	SeenEvent Topic = "event"
	// SeenSimilarEvent is named by one of the spec's events, then a line feed, then
	// a name that differs from it only by case or separators.
	SeenSimilarEvent Topic = "similar_event"
	// SeenMistypedEvent is named in the same way, by a name that differs by a slip of the hand.
	SeenMistypedEvent Topic = "similar_letters"
	SeenEventNoID     Topic = "event_no_id"   // it has no unit id
	SeenBadEventID    Topic = "bad_event_id"  // it has an event_id that is no id
	SeenBadTimestamp  Topic = "bad_timestamp" // it has a timestamp that is no time
	// SeenEventOverridden is named by an event that was left out, since its unit is in the spec's overrides.
	SeenEventOverridden Topic = "event_overridden"
	// SeenEventUnsampled is named by an event that stayed on its host, since its unit is outside the ramp's share.
	SeenEventUnsampled Topic = "event_unsampled"
	// SeenNoAmount is named by an event that had no value, or 0, though a metric has above or below.
	SeenNoAmount Topic = "no_amount"
	// SeenNoValueFor is named by a metric that wanted the event, but found no number to take for its value.
	SeenNoValueFor Topic = "no_value_for"
	// SeenPassedOver is named by a metric whose where, above or below left the event out.
	SeenPassedOver Topic = "passed_over"
)

// An Answer is what the existing provider gave for an evaluation. Long text is cut short.
type Answer struct {
	// Value is spelt as in a spec. It is empty if the flag gave no value.
	Value   string `json:"value,omitempty"`
	Variant string `json:"variant,omitempty"`
	Reason  string `json:"reason,omitempty"`
	// Rule is set only under an audience of rules.
	Rule string `json:"rule,omitempty"`
	// Error is OpenFeature's error code.
	Error string `json:"error,omitempty"`
}
