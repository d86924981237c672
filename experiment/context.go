package experiment

import (
	"cmp"
	"reflect"
	"strings"
)

// ReadAttribute returns the attribute that a spec names. get looks a key up in the
// context, and targetingKey is the context's own, if it keeps that apart.
//
// A dotted name such as user.role reaches into maps and structs. At each level
// a key that has the dots in it comes first.
//
// Deprecated: Only clipsmt's own packages need this.
func ReadAttribute(name, targetingKey string, get func(key string) any) Attribute {
	if targetingKey != "" && name == TargetingKey {
		return Attribute{text: targetingKey, isText: true}
	}
	found := attributeOf(get(name))
	for dot := lastDot(name); found.IsZero() && dot > 0; dot = lastDot(name[:dot]) {
		found = attributeOf(get(name[:dot])).reach(name[dot+1:])
	}
	return found
}

func lastDot(name string) int { return strings.LastIndexByte(name, '.') }

func (a Attribute) reach(name string) Attribute {
	if !a.value.IsValid() {
		return Attribute{}
	}
	found := a.member(name)
	for dot := lastDot(name); found.IsZero() && dot > 0; dot = lastDot(name[:dot]) {
		found = a.member(name[:dot]).reach(name[dot+1:])
	}
	return found
}

func (a Attribute) member(key string) Attribute {
	switch a.value.Kind() {
	case reflect.Map:
		return mapEntry(a.value, key)
	case reflect.Struct:
		return structField(a.value, key, maxIndirection)
	}
	return Attribute{}
}

func mapEntry(m reflect.Value, key string) Attribute {
	// Reflection copies an entry to the heap, so the usual maps go without it.
	if entries, ok := asMap[any](m); ok {
		return attributeOf(entries[key])
	}
	if entries, ok := asMap[string](m); ok {
		text, found := entries[key]
		return Attribute{text: text, isText: found}
	}
	name, keys := reflect.ValueOf(strings.Clone(key)), m.Type().Key()
	if keys.Kind() != reflect.String && !name.Type().AssignableTo(keys) {
		return Attribute{}
	}
	return followed(m.MapIndex(name.Convert(keys)))
}

// asMap returns m as a map[string]V, even if its own type has another name.
func asMap[V any](m reflect.Value) (map[string]V, bool) {
	if t := m.Type(); t.Key() != reflect.TypeFor[string]() || t.Elem() != reflect.TypeFor[V]() {
		return nil, false
	}
	if entries, ok := m.Interface().(map[string]V); ok {
		return entries, true
	}
	return reflect.TypeAssert[map[string]V](m.Convert(reflect.TypeFor[map[string]V]()))
}

func jsonName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return cmp.Or(name, f.Name)
}

// structField finds a struct's field by the name that it has in JSON, which is how
// flag platforms see it.
func structField(s reflect.Value, key string, depth int) Attribute {
	for i := range s.NumField() {
		if f := s.Type().Field(i); f.IsExported() && jsonName(f) == key {
			return followed(s.Field(i))
		}
	}
	// As in JSON, an embedded struct's fields come after the struct's own.
	for i := range s.NumField() {
		if f := s.Type().Field(i); f.Anonymous && f.Tag.Get("json") == "" && depth > 0 {
			if inner := followed(s.Field(i)).value; inner.Kind() == reflect.Struct {
				if found := structField(inner, key, depth-1); !found.IsZero() {
					return found
				}
			}
		}
	}
	return Attribute{}
}
