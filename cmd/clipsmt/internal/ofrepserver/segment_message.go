package ofrepserver

import (
	"math"
	"strings"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/provider"
)

// A fate is what became of one of Segment's messages. docs/serve.md explains each.
type fate string

const (
	tracked      fate = "tracked"
	otherType    fate = "other_type"
	malformed    fate = "malformed"
	noID         fate = "no_id"
	badValue     fate = "bad_value"
	badTimestamp fate = "bad_timestamp"
	future       fate = "future"
	badMessageID fate = "bad_message_id"
)

var fates = []fate{tracked, otherType, malformed, noID, badValue, badTimestamp, future, badMessageID}

// A segmentMessage is one of Segment's calls, such as a track or an identify.
type segmentMessage struct {
	ownFields
	stamps
	Type, Event, MessageID, UserID, AnonymousID, Context, Properties field
}

// A field is any JSON value, in the form that OpenFeature's attributes have. Decoding
// one cannot fail, so a message with one wrong field can still be counted for its run.
type field struct{ value any }

func (f *field) UnmarshalJSON(data []byte) error {
	err := decode(data, &f.value, false)
	f.value = withFloats(f.value)
	return err
}

// absent is true of null and of empty text too, which some SDKs send for what they lack.
func (f field) absent() bool { return f.value == nil || f.value == "" }

func (f field) or(other field) field {
	if f.absent() {
		return other
	}
	return f
}

func (f field) attribute() experiment.Attribute {
	return experiment.ReadAttribute("", "", func(string) any { return f.value })
}

// object returns the members of an object. An empty list is how PHP writes an empty one.
func (f field) object() (members map[string]any, ok bool) {
	if members, ok = f.value.(map[string]any); ok {
		return members, true
	}
	list, isList := f.value.([]any)
	return map[string]any{}, f.absent() || isList && len(list) == 0
}

// A reading is what the server makes of a message. Its event has a name if it is to be tracked.
// Even a bad event is tracked, in such a way that each run which wants it counts why it is bad.
type reading struct {
	event
	fate fate
	// problem quotes nothing from the message, since it goes to the log.
	problem string
}

// note keeps the first problem of a message.
func (r *reading) note(f fate, problem string) {
	if r.problem == "" {
		r.fate, r.problem = f, problem
	}
}

// readMessage reads one message. sentAt is that of its batch.
func readMessage(data []byte, sentAt field, arrived time.Time) reading {
	var m segmentMessage
	if decode(data, &m, false) != nil {
		return reading{fate: malformed, problem: "a message must be an object"}
	}
	kind, _ := m.Type.value.(string)
	name, _ := m.Event.value.(string)
	switch {
	case kind == "" && !m.Type.absent():
		return reading{fate: malformed, problem: `type must be text, such as "track"`}
	case kind != "" && !strings.EqualFold(kind, "track"):
		return reading{fate: otherType}
	case name == "":
		return reading{fate: malformed, problem: "event must be the name that the spec's metric has"}
	}

	r := reading{event: event{name: name}, fate: tracked}
	context, hasContext := m.Context.object()
	properties, hasProperties := m.Properties.object()
	switch {
	case !hasContext || !hasProperties:
		r.note(malformed, "context and properties must be objects")
	case m.mixed():
		r.note(malformed, "value, event_id and attributes are not Segment's fields; use properties and messageId")
	}
	r.readUnit(&m, context)
	if r.fate == malformed {
		r.details = openfeature.NewTrackingEventDetails(math.NaN())
		return r
	}
	r.readProperties(properties)
	at, readable := m.when(sentAt, arrived)
	if !readable {
		r.note(badTimestamp, `timestamp, originalTimestamp, sentAt and receivedAt must be times with their zones, such as "2026-03-02T09:30:00Z"`)
	} else if t, _ := at.attribute().Time(); t.After(arrived.Add(ops.FutureSlack)) {
		// The provider refuses it, and counts that only in the run's report.
		r.note(future, "the event's time is over a minute in the future")
	}
	// These two replace any properties of the same names. A property called event_id may
	// well be a concert's, and all but one of its tickets would then count as repeats.
	r.details.Add(provider.TimestampKey, at.value).Add(provider.EventIDKey, m.MessageID.or(field{}).value)
	if _, ok := m.MessageID.attribute().ID(); !ok && !m.MessageID.absent() {
		r.note(badMessageID, "messageId must be a string or an integer, and not a word such as undefined")
	}
	return r
}

// readUnit adds the message's ids to its context, where a spec's unit can name them.
func (r *reading) readUnit(m *segmentMessage, context map[string]any) {
	// An id that is there but unusable does not give way to the next, which may be another unit's.
	key := field{context[openfeature.TargetingKey]}.or(m.UserID).or(m.AnonymousID)
	context[openfeature.TargetingKey], context["userId"], context["anonymousId"] = key.value, m.UserID.value, m.AnonymousID.value
	if _, ok := key.attribute().ID(); !ok {
		r.note(noID, "userId, or else anonymousId, must be a string or an integer, and not a word such as undefined")
	}
	r.context = openfeature.NewTargetlessEvaluationContext(context)
}

// readProperties makes the properties the event's attributes, and takes its value from them.
func (r *reading) readProperties(properties map[string]any) {
	var value float64
	for _, name := range []string{"value", "revenue", "total"} {
		amount := field{properties[name]}
		if amount.absent() {
			continue
		}
		number, ok := amount.attribute().Number()
		if ok && !math.IsInf(number, 0) {
			value = number
			break
		}
		r.note(badValue, "properties."+name+` is not a number, such as 42.5 or "42.50"`)
		// Apps also use value for such things as a chosen colour, and those events must still count.
		if name != "value" {
			value = math.NaN()
			break
		}
	}
	r.details = openfeature.NewTrackingEventDetails(value)
	for name, property := range properties {
		r.details.Add(name, property)
	}
}
