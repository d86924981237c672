package provider

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strconv"
)

// like returns an arm, which is a fresh tree of JSON's types, in the Go types of
// the provider's own answer, since those are what the app asserts. It fails if
// that answer's type cannot hold the arm.
func like(arm, own any) (any, bool) {
	switch own := own.(type) {
	case nil, bool, string, float64:
		return arm, true
	case json.Number:
		if number, ok := arm.(float64); ok {
			return json.Number(strconv.FormatFloat(number, 'f', -1, 64)), true
		}
		return arm, true
	case map[string]any:
		entries, _ := arm.(map[string]any)
		for key, entry := range entries {
			entries[key] = likeIfPossible(entry, own[key])
		}
		return arm, true
	case []any:
		if items, _ := arm.([]any); len(own) > 0 {
			for i, item := range items {
				items[i] = likeIfPossible(item, own[min(i, len(own)-1)])
			}
		}
		return arm, true
	}
	model := reflect.ValueOf(own)
	// A named map[string]any or []any has the types of its entries to follow too.
	if tree := reflect.TypeOf(arm); tree != nil && (tree.Kind() == reflect.Map || tree.Kind() == reflect.Slice) && model.CanConvert(tree) {
		arm, _ = like(arm, model.Convert(tree).Interface())
		return reflect.ValueOf(arm).Convert(model.Type()).Interface(), true
	}
	data, err := json.Marshal(arm)
	if err != nil {
		return nil, false
	}
	decoder, typed := json.NewDecoder(bytes.NewReader(data)), reflect.New(model.Type())
	// Dropping a key might drop the very difference between the arms.
	decoder.DisallowUnknownFields()
	err = decoder.Decode(typed.Interface())
	return typed.Elem().Interface(), err == nil
}

// likeIfPossible is for a place that may hold any type.
func likeIfPossible(arm, own any) any {
	if typed, ok := like(arm, own); ok && arm != nil {
		return typed
	}
	return arm
}
