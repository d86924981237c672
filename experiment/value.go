package experiment

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/clipsmt/clipsmt/internal/jsontree"
)

// A Value is an immutable OpenFeature flag value: a boolean, string, number or
// structure. Values compare by meaning, so 1, uint64(1) and 1.0 are one value.
// The zero Value is unset.
type Value struct {
	// v is a bool, string, int64, float64 (never a whole number that fits in
	// an int64), or a []any or map[string]any of those and nil.
	v any
}

// Bool returns b as a Value.
func Bool(b bool) Value { return Value{b} }

// String returns s as a Value.
func String(s string) Value { return Value{s} }

// Int returns n as a Value.
func Int(n int64) Value { return Value{n} }

// Float returns f as a Value. A spec with NaN or an infinity is not valid.
func Float(f float64) Value {
	if f == math.Trunc(f) && f >= math.MinInt64 && f < math.MaxInt64 {
		return Int(int64(f))
	}
	return Value{f}
}

// ValueOf converts anything that has a JSON form other than null.
func ValueOf(v any) (Value, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return Value{}, fmt.Errorf("not a flag value: %w", err)
	}
	var out Value
	if err := out.UnmarshalJSON(data); err != nil {
		return Value{}, err
	}
	if out.IsZero() {
		return Value{}, errors.New("null is not a flag value")
	}
	return out, nil
}

// IsZero reports whether the value is unset.
func (v Value) IsZero() bool { return v.v == nil }

// Type returns "boolean", "string", "number", "object", or "" if v is unset.
func (v Value) Type() string {
	switch v.v.(type) {
	case nil:
		return ""
	case bool:
		return "boolean"
	case string:
		return "string"
	case int64, float64:
		return "number"
	default:
		return "object"
	}
}

// AsBool returns the value if it is a boolean.
func (v Value) AsBool() (b, ok bool) {
	b, ok = v.v.(bool)
	return b, ok
}

// AsString returns the value if it is a string.
func (v Value) AsString() (string, bool) {
	s, ok := v.v.(string)
	return s, ok
}

// AsInt returns the value if it is a whole number.
func (v Value) AsInt() (int64, bool) {
	n, ok := v.v.(int64)
	return n, ok
}

// AsFloat returns the value if it is a number.
func (v Value) AsFloat() (float64, bool) {
	if n, ok := v.v.(int64); ok {
		return float64(n), true
	}
	f, ok := v.v.(float64)
	return f, ok
}

// AsObject returns a fresh copy of the value in the types of encoding/json,
// which is how flag providers give objects. Only an integer that a float64
// cannot hold stays an int64.
func (v Value) AsObject() any {
	return jsontree.MapLeaves(v.v, func(leaf any) any {
		if n, ok := leaf.(int64); ok && -1<<53 <= n && n <= 1<<53 {
			return float64(n)
		}
		return leaf
	})
}

// Equal reports whether two values mean the same.
func (v Value) Equal(o Value) bool { return jsontree.Equal(v.v, o.v) }

// Matches reports whether x, as given by a provider or an evaluation context,
// means the same as v.
func (v Value) Matches(x any) bool {
	switch x := x.(type) {
	case bool:
		return v.v == x
	case string:
		return v.v == x
	case int:
		return v.v == int64(x)
	case int64:
		return v.v == x
	case float64:
		f, ok := v.AsFloat()
		return ok && f == x
	}
	o, err := ValueOf(x)
	return err == nil && v.Equal(o)
}

// String returns the value as JSON.
func (v Value) String() string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // or a person would read ">" as \u003e
	if encoder.Encode(v.v) != nil {
		return fmt.Sprint(v.v)
	}
	return strings.TrimSuffix(text.String(), "\n")
}

// MarshalJSON implements [json.Marshaler].
func (v Value) MarshalJSON() ([]byte, error) { return json.Marshal(v.v) }

// UnmarshalJSON implements [json.Unmarshaler], keeping large integers exact.
func (v *Value) UnmarshalJSON(data []byte) error {
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	var raw any
	err := dec.Decode(&raw)
	v.v = jsontree.MapLeaves(raw, func(leaf any) any {
		number, ok := leaf.(json.Number)
		if !ok {
			return leaf
		}
		if n, notInt := number.Int64(); notInt == nil {
			return n
		}
		f, outOfRange := number.Float64()
		err = errors.Join(err, outOfRange)
		return Float(f).v
	})
	return err
}
