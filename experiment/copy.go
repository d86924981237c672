package experiment

import (
	"reflect"
	"strings"
)

// maxCopied is the most values that are copied from within one attribute. It is far
// more than a context has, and it ends the copying of a structure that holds itself.
const maxCopied = 1000

// CopyAttribute returns a value that [ReadAttribute] reads as it reads x now, whatever
// then becomes of x. It is for a context that must be kept after its call has returned.
//
// Deprecated: Only clipsmt's own packages need this.
func CopyAttribute(x any) any {
	left := maxCopied
	return attributeOf(x).copied(&left, maxIndirection)
}

// A described is the copy of a map or struct that also gives a text for itself.
type described map[string]any

// String returns that text, which is under the one key that no spec can name.
func (d described) String() string {
	text, _ := d[""].(string)
	return text
}

func (a Attribute) copied(left *int, depth int) any {
	if *left--; a.IsZero() || *left < 0 || depth < 0 {
		return nil
	}
	if a.isText {
		return strings.Clone(a.text)
	}
	if _, isScalar := a.scalar(); isScalar {
		// Keep the type, because an enum is matched by its name as well as its number.
		own := reflect.New(a.value.Type())
		if own.Elem().Set(a.value); a.value.Kind() == reflect.String {
			own.Elem().SetString(strings.Clone(a.value.String()))
		}
		return own.Interface()
	}
	if t, ok := a.typedTime(); ok {
		return t
	}
	name, named := a.name()
	switch kind := a.value.Kind(); {
	case kind == reflect.Map || kind == reflect.Struct:
		members := map[string]any{}
		for _, key := range memberNames(a.value, maxIndirection) {
			members[strings.Clone(key)] = a.member(key).copied(left, depth-1)
		}
		if !named {
			return members
		}
		members[""] = strings.Clone(name)
		return described(members)
	case a.items() > 0:
		items := make([]any, max(0, min(a.items(), *left)))
		for i := range items {
			items[i] = followed(a.value.Index(i)).copied(left, depth-1)
		}
		return items
	case named:
		return strings.Clone(name)
	}
	return []any{} // this reads as an attribute that is present, but matches no value
}

// memberNames returns the names under which [Attribute.member] finds something.
func memberNames(v reflect.Value, depth int) (names []string) {
	if v.Kind() == reflect.Map {
		for entries := v.MapRange(); entries.Next() && len(names) < maxCopied; {
			if key := followed(entries.Key()).value; key.Kind() == reflect.String {
				names = append(names, key.String())
			}
		}
		return names
	}
	for i := range v.NumField() {
		f := v.Type().Field(i)
		if name := jsonName(f); f.IsExported() && name != "-" {
			names = append(names, name)
		}
		if f.Anonymous && depth > 0 {
			if inner := followed(v.Field(i)).value; inner.Kind() == reflect.Struct {
				names = append(names, memberNames(inner, depth-1)...)
			}
		}
	}
	return names
}
