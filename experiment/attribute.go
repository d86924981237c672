package experiment

import (
	"database/sql/driver"
	"encoding"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// An Attribute is a value from a context. It is read by its meaning, whatever
// its Go type. The zero Attribute is one that is absent.
type Attribute struct {
	// A string is kept apart, because putting one in an interface allocates.
	text   string
	isText bool
	// value is anything else, with its pointers followed.
	value reflect.Value
}

func attributeOf(x any) Attribute {
	if text, ok := x.(string); ok {
		return Attribute{text: text, isText: true}
	}
	return followed(reflect.ValueOf(x))
}

// maxIndirection ends the reading of a pointer or a list that holds itself.
const maxIndirection = 8

// followed returns the attribute that v stands for, once its pointers and interfaces are followed.
func followed(v reflect.Value) Attribute {
	for range maxIndirection {
		if v.Kind() != reflect.Pointer && v.Kind() != reflect.Interface {
			return Attribute{value: v}
		}
		v = v.Elem()
	}
	return Attribute{}
}

// IsZero reports whether the attribute is absent, nil or a nil pointer.
func (a Attribute) IsZero() bool { return !a.isText && !a.value.IsValid() }

// ID is [ID] for an attribute that has been read.
func (a Attribute) ID() (id string, ok bool) {
	switch v := a.value; {
	case a.isText:
		id = a.text
	case v.Kind() == reflect.Bool:
	case v.CanFloat():
		id = wholeNumber(v.Float())
	default:
		// An enum's number is its id, whatever its name.
		if id, ok = a.scalar(); !ok {
			id, _ = a.name()
		} else if f, exact := a.jsonNumber(); exact {
			id = wholeNumber(f) // JSON may spell an integer 123.0 or 1e3
		}
	}
	return id, !isPlaceholder(id)
}

// Number returns a number, or text that spells one. It is never NaN.
func (a Attribute) Number() (x float64, ok bool) {
	if a.value.Kind() == reflect.Float64 {
		x, ok = a.value.Float(), true
	} else {
		text, isScalar := a.scalar()
		if !isScalar {
			text, _ = a.name()
		}
		var err error
		x, err = strconv.ParseFloat(strings.TrimSpace(text), 64)
		ok = err == nil || math.IsInf(x, 0)
	}
	if !ok || math.IsNaN(x) {
		return 0, false
	}
	return x, true
}

// Spells reports whether match accepts one of the ways in which a spec could
// spell the attribute: an enum has its number and then its name, and a list,
// such as a user's groups, has those of its items.
func (a Attribute) Spells(match func(text string) bool) bool { return a.spells(match, maxIndirection) }

func (a Attribute) spells(match func(string) bool, depth int) bool {
	if text, ok := a.scalar(); ok && match(text) {
		return true
	}
	if f, exact := a.jsonNumber(); exact && match(strconv.FormatFloat(f, 'f', -1, 64)) {
		return true
	}
	if name, ok := a.name(); ok && match(name) {
		return true
	}
	for i := range a.items() {
		if depth > 0 && followed(a.value.Index(i)).spells(match, depth-1) {
			return true
		}
	}
	return false
}

// OneOf matches by meaning: as with ids, 123 and "123" are the same.
func (a Attribute) OneOf(values []Value) bool {
	if a.Spells(func(text string) bool {
		return slices.ContainsFunc(values, func(v Value) bool { return v.spelt(text) })
	}) {
		return true
	}
	return a.value.IsValid() && slices.ContainsFunc(values, func(v Value) bool {
		if v.Type() != "object" {
			return false
		}
		for i := range a.items() {
			if v.Matches(a.value.Index(i).Interface()) {
				return true
			}
		}
		return v.Matches(a.value.Interface())
	})
}

// spelt reports whether text is how a spec spells v.
func (v Value) spelt(text string) bool {
	var buffer [32]byte
	switch v := v.v.(type) {
	case string:
		return v == text
	case bool:
		return strconv.FormatBool(v) == text
	case int64:
		return string(strconv.AppendInt(buffer[:0], v, 10)) == text
	case float64:
		return string(strconv.AppendFloat(buffer[:0], v, 'f', -1, 64)) == text
	}
	return false
}

// scalar spells a string, boolean or number.
func (a Attribute) scalar() (string, bool) {
	switch v := a.value; {
	case a.isText:
		return a.text, true
	case v.Kind() == reflect.String:
		return v.String(), true
	case v.Kind() == reflect.Bool:
		return strconv.FormatBool(v.Bool()), true
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10), true
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10), true
	case v.CanFloat():
		if whole := wholeNumber(v.Float()); whole != "" {
			return whole, true
		}
		return strconv.FormatFloat(v.Float(), 'f', -1, v.Type().Bits()), true
	}
	return "", false
}

// From 2⁵³ on, a float may be the rounding of another integer.
const exactBelow = 1 << 53

func wholeNumber(f float64) string {
	if f != math.Trunc(f) || math.Abs(f) >= exactBelow {
		return ""
	}
	return strconv.FormatInt(int64(f), 10)
}

func (a Attribute) jsonNumber() (f float64, exact bool) {
	if a.value.Kind() != reflect.String || a.value.Type() != reflect.TypeFor[json.Number]() {
		return 0, false
	}
	f, err := json.Number(a.value.String()).Float64()
	return f, err == nil && math.Abs(f) < exactBelow
}

// name returns the text that a value gives for itself, or else that of its bytes.
func (a Attribute) name() (text string, ok bool) {
	v := a.value
	if !v.IsValid() {
		return "", false
	}
	if v.CanAddr() {
		v = v.Addr() // a pointer has the methods of both itself and its value
	}
	if text, ok = selfDescribed(v.Interface()); ok || !a.isBytes() {
		return text, ok
	}
	data := make([]byte, a.value.Len())
	for i := range data {
		data[i] = byte(a.value.Index(i).Uint())
	}
	if utf8.Valid(data) {
		return string(data), true
	}
	return hex.EncodeToString(data), true
}

func selfDescribed(x any) (text string, ok bool) {
	// These methods are the app's, and one that panics must not fail an evaluation.
	defer func() { _ = recover() }()
	switch x := x.(type) {
	case fmt.Stringer:
		return x.String(), true
	case driver.Valuer: // such as sql.NullString
		if value, err := x.Value(); err == nil {
			return attributeOf(value).scalar()
		}
	case encoding.TextMarshaler:
		data, err := x.MarshalText()
		return string(data), err == nil
	}
	return "", false
}

func (a Attribute) isSequence() bool {
	return a.value.Kind() == reflect.Slice || a.value.Kind() == reflect.Array
}

func (a Attribute) isBytes() bool {
	if !a.isSequence() {
		return false
	}
	// A list of enums that each take a byte is still a list.
	item := a.value.Type().Elem()
	return item.Kind() == reflect.Uint8 && item.PkgPath() == ""
}

// items returns the length of a list, and 0 for anything else.
func (a Attribute) items() int {
	if !a.isSequence() || a.isBytes() {
		return 0
	}
	return a.value.Len()
}
