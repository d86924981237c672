package experiment

import (
	"database/sql"
	"encoding/json"
	"math"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"testing"
	"time"
)

type role uint8

func (r role) String() string { return [...]string{"guest", "staff"}[r] }

type masked string

func (masked) String() string { return "***" }

func TestAnIDMeansWhatItHolds(t *testing.T) {
	for _, c := range []struct {
		attribute any
		want      string
	}{
		{new("ada"), "ada"}, {new(new(123)), "123"}, {new(json.Number("1e3")), "1000"}, {&uuid{}, "123"},
		{[]byte("ada"), "ada"}, {[2]byte{0xff, 1}, "ff01"}, {net.IPv4(10, 0, 0, 1), "10.0.0.1"}, {netip.MustParseAddr("::1"), "::1"},
		{big.NewInt(123), "123"}, {sql.NullString{String: "ada", Valid: true}, "ada"}, {sql.Null[int64]{V: 7, Valid: true}, "7"},
		// These were ids under format 1, and keep their keys.
		{role(1), "1"}, {new(role(1)), "1"}, {masked("ada"), "ada"}, {0, "0"}, {"0", "0"}, {"007", "007"}, {" ada", " ada"}, {"Nan", "Nan"}, {"nullable", "nullable"},
	} {
		if id, ok := ID(c.attribute); !ok || id != c.want {
			t.Errorf("%T: got %q, %v; want %q", c.attribute, id, ok, c.want)
		}
	}
}

func TestWhatTakesThePlaceOfAnIDIsNone(t *testing.T) {
	var circle any
	circle = &circle
	for i, none := range []any{
		"undefined", "None", "null", "NULL", "nil", "<nil>", "NaN", "[object Object]", " ", "\t\u00a0", "-", "000000",
		"00000000-0000-0000-0000-000000000000", [16]byte{}, []byte{}, net.IP(nil), net.IPv4zero, new(""), new("undefined"),
		(*string)(nil), (*big.Int)(nil), sql.NullString{}, sql.NullInt64{}, struct{ *url.URL }{}, map[string]any{}, circle,
	} {
		if id, ok := ID(none); ok {
			t.Errorf("case %d, a %T: got the id %q", i, none, id)
		}
	}
}

func TestADottedNameReachesIn(t *testing.T) {
	type key string
	type base struct {
		Role string `json:"role"`
		ID   string
	}
	context := map[string]any{
		"user.role": "literal",
		"user":      map[string]any{"role": "nested", "org": map[string]string{"id": "o1"}, "a.b": "inner literal", "a": map[string]any{"b": "deep", "c": "c"}},
		"geo.ip":    &map[key]int{"asn": 13335},
		"yaml":      map[any]any{"plan": "pro"},
		"member": struct {
			*base
			ID string
		}{&base{"staff", "inner"}, "outer"},
		"numbered": map[int]string{1: "one"},
		"account": struct {
			ID     string `json:"id,omitempty"`
			Plan   *string
			hidden string
		}{"a1", new("team"), "x"},
	}
	for name, want := range map[string]string{
		"user.role": "literal", "user.org.id": "o1", "user.a.b": "inner literal", "user.a.c": "c", "geo.ip.asn": "13335", "yaml.plan": "pro",
		"account.id": "a1", "account.Plan": "team", "member.role": "staff", "member.ID": "outer", "targetingKey": "key",
		"account.ID": "", "account.hidden": "", "user.org.name": "", "user.role.x": "", "numbered.1": "", "user.": "", ".": "", "absent.x": "",
	} {
		a := ReadAttribute(name, "key", func(key string) any { return context[key] })
		if got, _ := a.ID(); got != want || a.IsZero() != (want == "") {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestOneOf(t *testing.T) {
	values := []Value{String("staff"), String("10.0.0.1"), String("1.10"), Int(7), Float(2.5), Bool(true), valueOf(t, map[string]int{"a": 1})}
	endless := []any{nil}
	endless[0] = endless
	for want, attributes := range map[bool][]any{
		true: {
			role(1), new(role(1)), []role{0, 1}, role(7), masked("staff"), []byte("staff"), net.ParseIP("10.0.0.1"), []net.IP{net.ParseIP("10.0.0.1")},
			new(true), [1]string{"staff"}, "1.10", json.Number("1.10"), json.Number("7.0"), json.Number("2.50"), "2.5", map[string]any{"a": 1.0}, []any{map[string]any{"a": 1}},
		},
		false: {role(0), role(9), (*role)(nil), []byte{7}, net.IPv4(7, 7, 7, 7), "1.1", 1.1, "2.50", "7.0", endless},
	} {
		for i, x := range attributes {
			if attributeOf(x).OneOf(values) != want {
				t.Errorf("case %d, a %T: want %v", i, x, want)
			}
		}
	}
}

func TestNumber(t *testing.T) {
	for _, x := range []any{42, new(42.0), "42", " 42.00 ", []byte("42"), json.Number("4.2e1"), big.NewInt(42), time.Duration(42), sql.NullFloat64{Float64: 42, Valid: true}} {
		if got, ok := attributeOf(x).Number(); !ok || got != 42 {
			t.Errorf("%T: got %v, %v", x, got, ok)
		}
	}
	for _, x := range []any{nil, "", "$42", "NaN", math.NaN(), true, []int{42}, sql.NullFloat64{}} {
		if got, ok := attributeOf(x).Number(); ok || got != 0 {
			t.Errorf("%T %[1]v: got %v, %v", x, got, ok)
		}
	}
}
