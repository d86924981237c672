package ofrepserver

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strings"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// An answer is one flag's success or failure, as the protocol spells it.
type answer struct {
	Key string `json:"key,omitempty"`
	// Value is absent when the caller's default applies.
	Value        any                      `json:"value,omitempty"`
	Reason       openfeature.Reason       `json:"reason,omitempty"`
	Variant      string                   `json:"variant,omitempty"`
	Metadata     openfeature.FlagMetadata `json:"metadata,omitempty"`
	ErrorCode    openfeature.ErrorCode    `json:"errorCode,omitempty"`
	ErrorDetails string                   `json:"errorDetails,omitempty"`
}

type bulkAnswer struct {
	Flags    []answer `json:"flags"`
	Metadata any      `json:"metadata,omitempty"`
	// EventStreams tell a client when to ask again.
	EventStreams []eventStream `json:"eventStreams,omitempty"`
	// followed is true if the source has changes to tell through this server's own stream.
	followed bool
}

type request struct {
	Context openfeature.FlattenedContext `json:"context"`
}

type reply struct {
	status int
	body   []byte
}

func jsonReply[T any](status int, body T) (reply, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // it could make an answer six times as long as it was weighed
	err := encoder.Encode(body)
	return reply{status, text.Bytes()}, err
}

func (r reply) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(r.status)
	_, _ = w.Write(r.body) // it fails only if the client has gone
}

// A refusal is an error with its place in the protocol.
type refusal struct {
	status     int
	code       openfeature.ErrorCode
	details    string
	retryAfter string
	metadata   openfeature.FlagMetadata
	// limit names, for the metrics, the limit of this server that was reached, if any.
	limit string
}

func (r *refusal) Error() string { return r.details }

func badRequest(code openfeature.ErrorCode, format string, args ...any) error {
	return &refusal{status: http.StatusBadRequest, code: code, details: fmt.Sprintf(format, args...)}
}

func refusalOf(err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	return &refusal{status: http.StatusInternalServerError, code: openfeature.GeneralCode, details: err.Error()}
}

func (r *refusal) reply(header http.Header, key string) reply {
	if r.retryAfter != "" {
		header.Set("Retry-After", r.retryAfter)
	}
	out, _ := jsonReply(r.status, answer{Key: key, ErrorCode: r.code, ErrorDetails: r.details, Metadata: r.metadata}) // metadata came from JSON, and strings always encode
	return out
}

// decode reads one JSON value, and keeps its numbers as they were written.
func decode[T any](data []byte, into *T, knownFieldsOnly bool) error {
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	if knownFieldsOnly {
		dec.DisallowUnknownFields()
	}
	if err := dec.Decode(into); err != nil {
		return err
	}
	if len(bytes.TrimSpace(data[dec.InputOffset():])) > 0 {
		return errors.New("more follows the first value")
	}
	return nil
}

// undecodable explains a decoding error in the request's terms rather than Go's.
func undecodable(err error) error {
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case !ok:
		return badRequest(openfeature.ParseErrorCode, "bad JSON: %s", strings.TrimPrefix(err.Error(), "json: "))
	case wrong.Field == "context":
		return badRequest(openfeature.InvalidContextCode, "context must be an object, not a JSON %s", wrong.Value)
	case wrong.Field == "":
		return badRequest(openfeature.ParseErrorCode, "want an object, not a JSON %s", wrong.Value)
	}
	return badRequest(openfeature.ParseErrorCode, "%s cannot be a JSON %s", wrong.Field, wrong.Value)
}

// normalize gives a decoded context the types that a Go app would use, so that
// both are treated alike.
func normalize(attributes openfeature.FlattenedContext) error {
	withFloats(map[string]any(attributes))
	key := attributes[openfeature.TargetingKey]
	if key == nil || key == "" {
		delete(attributes, openfeature.TargetingKey)
		return nil
	}
	// flagd leaves a unit whose key is a number out of every split.
	// One such as "undefined" enrols nobody, but still gets the flag's answer.
	id, _ := experiment.ID(key)
	if id == "" {
		return badRequest(openfeature.InvalidContextCode, "targetingKey must be a string or an integer")
	}
	attributes[openfeature.TargetingKey] = id
	return nil
}

// exactBelow is where float64 begins to round integers.
const exactBelow = 1 << 53

// withFloats converts numbers in place, except those large enough to be
// rounded, which may be ids.
func withFloats(tree any) any {
	switch tree := tree.(type) {
	case json.Number:
		if f, err := tree.Float64(); err == nil && math.Abs(f) < exactBelow {
			return f
		}
	case []any:
		for i, item := range tree {
			tree[i] = withFloats(item)
		}
	case map[string]any:
		for key, item := range tree {
			tree[key] = withFloats(item)
		}
	}
	return tree
}
