package ofrepserver

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider"
)

const maxTrackEvents = 1000

type event struct {
	name    string
	context openfeature.EvaluationContext
	details openfeature.TrackingEventDetails
}

// trackEvents serves a request in the server's own form.
func (s *Server) trackEvents(ctx context.Context, body []byte) (reply, error) {
	events, err := parseEvents(body)
	if err != nil {
		return reply{}, err
	}
	if err := s.deliver(ctx, events, "event_id"); err != nil {
		return reply{}, err
	}
	return jsonReply(http.StatusOK, map[string]int{"accepted": len(events)})
}

// deliver returns nil once Redis has the events. idField names the field that makes a retry safe.
func (s *Server) deliver(ctx context.Context, events []event, idField string) error {
	ctx, cancel := context.WithTimeout(ctx, s.trackTimeout)
	defer cancel()
	err := s.provider.Sync(ctx, func() {
		for _, e := range events {
			s.provider.Track(ctx, e.name, e.context, e.details)
		}
	})
	if err == nil {
		return nil
	}
	// The cause names Redis's address, and is in the provider's log.
	details := "Redis has not confirmed the events, which may still count"
	if errors.As(err, new(*provider.LossError)) {
		details = "the queue for Redis overflowed or an experiment was deleted, and some of the events may be lost"
	}
	return &refusal{status: http.StatusServiceUnavailable, code: openfeature.GeneralCode, details: details + "; send them again with the same " + idField, retryAfter: "1"}
}

// parseEvents returns all of a request's events, or none.
func parseEvents(body []byte) ([]event, error) {
	if !bytes.HasPrefix(body, []byte("[")) {
		e, err := parseEvent(body)
		return []event{e}, err
	}
	var items []json.RawMessage
	if err := decode(body, &items, false); err != nil {
		return nil, undecodable(err)
	}
	if len(items) > maxTrackEvents {
		return nil, tooMany(len(items), maxTrackEvents)
	}
	events := make([]event, len(items))
	for i, item := range items {
		var err error
		if events[i], err = parseEvent(item); err != nil {
			return nil, badRequest(refusalOf(err).code, "item %d: %v", i, err)
		}
	}
	return events, nil
}

func tooMany(events, limit int) error {
	return &refusal{status: http.StatusRequestEntityTooLarge, code: openfeature.GeneralCode, limit: "size", details: fmt.Sprintf("%d events are over the limit of %d a request", events, limit)}
}

func parseEvent(data []byte) (event, error) {
	var in struct {
		Event      string                       `json:"event"`
		Value      json.RawMessage              `json:"value"`
		Context    openfeature.FlattenedContext `json:"context"`
		EventID    any                          `json:"event_id"`
		Timestamp  any                          `json:"timestamp"`
		Attributes map[string]any               `json:"attributes"`
	}
	// A misspelt event_id, if passed over, would let repeats count.
	if err := decode(data, &in, true); err != nil {
		return event{}, undecodable(err)
	}
	if err := normalize(in.Context); err != nil {
		return event{}, err
	}
	value, err := parseValue(in.Value)
	if err != nil {
		return event{}, err
	}
	// Go's Track has these two among the attributes, so that is a place for them here too.
	if in.EventID == nil {
		in.EventID = in.Attributes[provider.EventIDKey]
	}
	if in.Timestamp == nil {
		in.Timestamp = in.Attributes[provider.TimestampKey]
	}
	id, _ := experiment.ID(in.EventID)
	at, dated := experiment.ReadAttribute(provider.TimestampKey, "", func(string) any { return in.Timestamp }).Time()
	switch {
	case in.Event == "":
		return event{}, badRequest(openfeature.ParseErrorCode, "event is missing; give the name that the spec's metric has")
	case len(in.Context) == 0:
		return event{}, badRequest(openfeature.TargetingKeyMissingCode, "context is empty; give targetingKey, or the attribute that the spec's unit names")
	case in.EventID != nil && id == "":
		return event{}, badRequest(openfeature.ParseErrorCode, "event_id must be an integer, or a string that is not empty")
	case in.Timestamp != nil && !dated:
		return event{}, badRequest(openfeature.ParseErrorCode, `timestamp must be a time with its zone, such as "2026-03-02T09:30:00Z", or a Unix time in seconds or milliseconds`)
	}
	details := openfeature.NewTrackingEventDetails(value)
	for name, attribute := range in.Attributes {
		details = details.Add(name, withFloats(attribute))
	}
	if dated {
		details = details.Add(provider.TimestampKey, at)
	}
	if id != "" {
		details = details.Add(provider.EventIDKey, id)
	}
	return event{in.Event, openfeature.NewTargetlessEvaluationContext(in.Context), details}, nil
}

// parseValue takes a number, also in quotes, which is how many languages send a
// decimal. null is how JavaScript sends NaN, so it is counted as invalid like
// one, and does not refuse the request's other events.
func parseValue(raw json.RawMessage) (float64, error) {
	text := string(raw)
	switch text {
	case "":
		return 0, nil
	case "null":
		return math.NaN(), nil
	}
	var quoted string
	if json.Unmarshal(raw, &quoted) == nil {
		text = strings.TrimSpace(quoted)
	}
	value, err := strconv.ParseFloat(text, 64)
	// Go's own spellings of a number are not JSON's.
	if err != nil || strings.ContainsAny(text, "xX_") {
		return 0, badRequest(openfeature.ParseErrorCode, `value must be a number, such as 42.5 or "42.50"`)
	}
	return value, nil
}
