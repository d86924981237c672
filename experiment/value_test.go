package experiment

import (
	"encoding/json"
	"math"
	"reflect"
	"testing"
)

func valueOf(t *testing.T, x any) Value {
	t.Helper()
	v, err := ValueOf(x)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestValuesCompareByMeaning(t *testing.T) {
	groups := [][]any{
		{1, int64(1), uint64(1), 1.0, float32(1), json.Number("1e0")},
		{1.5, float32(1.5)},
		{"1", userName("1")},
		{true},
		{"true"},
		{map[string]any{"a": []any{1.0, nil}}, map[string][]any{"a": {uint8(1), nil}}},
		{[]int{1}, []any{1.0}},
	}
	for i, group := range groups {
		v := valueOf(t, group[0])
		for j, other := range groups {
			for _, x := range other {
				if v.Matches(x) != (i == j) || v.Equal(valueOf(t, x)) != (i == j) {
					t.Errorf("%v against %T %[2]v: want %v", v, x, i == j)
				}
			}
		}
	}
}

func TestValueOfRefuses(t *testing.T) {
	for _, x := range []any{nil, math.NaN(), func() {}, json.Number("1e999")} {
		if v, err := ValueOf(x); err == nil {
			t.Errorf("%T: got %v", x, v)
		}
	}
}

func TestValueJSON(t *testing.T) {
	for text, typ := range map[string]string{
		"false": "boolean", `"a"`: "string", "0.1": "number", "9007199254740993": "number", `{"a":[1,null]}`: "object", "null": "",
	} {
		var v Value
		if err := json.Unmarshal([]byte(text), &v); err != nil || v.String() != text || v.Type() != typ || v.IsZero() != (typ == "") {
			t.Errorf("%s: got %v of type %q, %v", text, v, v.Type(), err)
		}
	}
}

func TestAccessors(t *testing.T) {
	if n, ok := Float(3).AsInt(); !ok || n != 3 {
		t.Errorf("3.0 as an integer: %v, %v", n, ok)
	}
	if f, ok := Int(3).AsFloat(); !ok || f != 3 {
		t.Errorf("3 as a float: %v, %v", f, ok)
	}
	_, fraction := Float(3.5).AsInt()
	_, huge := Float(1 << 63).AsInt()
	_, boolean := String("true").AsBool()
	_, text := Int(1).AsString()
	if fraction || huge || boolean || text {
		t.Errorf("converted across types: %v %v %v %v", fraction, huge, boolean, text)
	}
}

func TestAsObjectIsACopy(t *testing.T) {
	want := map[string]any{"small": []any{1.0}, "large": int64(1<<53 + 1)}
	v := valueOf(t, want)
	v.AsObject().(map[string]any)["small"].([]any)[0] = "changed"
	if got := v.AsObject(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v", got)
	}
}
