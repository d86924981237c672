package experiment

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

// Programs of different releases share runs. This file keeps each of them from
// acting on a spec that it would misread.

// A laterKey is a key, or a key with one of its values, that needs a format above 1.
type laterKey struct {
	name   string
	format int
	used   bool
}

// laterKeys returns those that the spec uses.
func (s Spec) laterKeys() []laterKey {
	keys := []laterKey{
		{"assignment: local", 2, s.Assignment == Local},
		{"horizon", 2, s.Horizon != 0},
		{"covariates", 2, len(s.Covariates) > 0},
		{"aim", 3, s.Aim != ""},
		{"ramp", 3, s.Ramp != nil},
		{"auto", 3, len(s.Auto) > 0},
		{"treatments", 3, len(s.Treatments) > 0},
		{"treatment_cost", 3, s.TreatmentCost != 0},
		{"breakdowns", 3, len(s.Breakdowns) > 0},
		{"over 8 metrics", 3, len(s.Metrics) > MaxMetrics},
	}
	for _, m := range s.Metrics {
		keys = append(keys, []laterKey{
			{"kind: ratio", 2, m.Kind == Ratio},
			{"after", 2, m.After != 0},
			{"where", 2, m.Where != nil},
			{"above", 2, m.Above != nil},
			{"below", 2, m.Below != nil},
			{"kind: percentile", 3, m.Kind == Percentile},
			{"value", 3, m.Value != ""},
			{"informational", 3, m.Informational},
		}...)
	}
	return slices.DeleteFunc(keys, func(key laterKey) bool { return !key.used })
}

// Format returns the oldest stored format whose readers all obey the spec.
func (s Spec) Format() int {
	format := 1
	for _, key := range s.laterKeys() {
		format = max(format, key.format)
	}
	return format
}

// LaterKeys returns the spec's keys that need a format above 1.
//
// Deprecated: Use [Spec.Format], which says which format they need.
func (s Spec) LaterKeys() (names []string) {
	for _, key := range s.laterKeys() {
		if !slices.Contains(names, key.name) {
			names = append(names, key.name)
		}
	}
	return names
}

// DecodeSpec reads the JSON form of a spec that a later release may have written.
// It refuses a key that this release does not know, at any depth, and an unknown
// value of a key such as kind or design. The error names the key, and the spec
// that comes with it has only its Flag.
//
// It checks nothing else, since a stored spec must open even if [Spec.Validate]
// has become stricter since. For a spec that a person wrote, use [Parse].
//
// Deprecated: Only clipsmt's own packages need this.
func DecodeSpec(data []byte) (Spec, error) {
	var decoded Spec
	strict := json.NewDecoder(bytes.NewReader(data))
	strict.DisallowUnknownFields()
	err := strict.Decode(&decoded)
	if err == nil {
		var c checker
		c.spec(decoded.WithDefaults())
		err = c.unknownWord
	}
	if err == nil {
		return decoded, nil
	}
	// Decoding may have stopped before it reached the flag.
	var named struct{ Flag string }
	_ = json.Unmarshal(data, &named) // err already says what is wrong
	return Spec{Flag: named.Flag}, errors.New(strings.TrimPrefix(err.Error(), "json: "))
}
