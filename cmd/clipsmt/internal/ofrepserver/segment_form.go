package ofrepserver

import (
	"bytes"
	"encoding/json"
)

// inSegmentsForm tells the two forms of /v1/track apart, by the first message of a body.
//
// The server's own form refuses every field that it does not know, so no request that is
// good in that form has one of Segment's. A body with fields of both is left to the
// server's own form, whose error then names the stray field.
func inSegmentsForm(body []byte) bool {
	var has struct {
		ownFields
		Type, UserID, AnonymousID, MessageID, WriteKey, Batch mark
	}
	if json.Unmarshal(firstMessage(body), &has) != nil || has.mixed() {
		return false
	}
	return bool(has.Type || has.UserID || has.AnonymousID || has.MessageID || has.WriteKey || has.Batch)
}

// ownFields are the fields that only the server's own form has.
type ownFields struct {
	Value      mark `json:"value"`
	EventID    mark `json:"event_id"`
	Attributes mark `json:"attributes"`
}

func (f ownFields) mixed() bool { return bool(f.Value || f.EventID || f.Attributes) }

// A mark records that a field is there, and keeps nothing of its value.
type mark bool

func (m *mark) UnmarshalJSON([]byte) error {
	*m = true
	return nil
}

// firstMessage returns the first item of an array just as it was written. It returns any other body whole.
func firstMessage(body []byte) []byte {
	rest, isArray := bytes.CutPrefix(body, []byte("["))
	var first json.RawMessage
	if !isArray || json.NewDecoder(bytes.NewReader(rest)).Decode(&first) != nil {
		return body
	}
	return first
}
