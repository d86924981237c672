package experiment

import (
	"math"
	"reflect"
	"strings"
	"time"
)

// earliest is before any event, and after the small numbers that are no time at all.
var earliest = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// Time returns a [time.Time], a value with an AsTime method such as protobuf's,
// RFC 3339 text, or a Unix time in seconds, milliseconds, microseconds or nanoseconds.
// ok is false for text with no zone, and for a time before the year 2000.
func (a Attribute) Time() (t time.Time, ok bool) {
	if t, ok = a.typedTime(); !ok {
		if n, isNumber := a.Number(); isNumber {
			t = unixTime(n)
		} else {
			a.Spells(func(text string) bool {
				var err error
				t, err = time.Parse(time.RFC3339Nano, strings.Replace(strings.TrimSpace(text), " ", "T", 1))
				return err == nil
			})
		}
	}
	if t.Before(earliest) {
		return time.Time{}, false
	}
	return t, true
}

func (a Attribute) typedTime() (t time.Time, ok bool) {
	v := a.value
	if v.Kind() != reflect.Struct {
		return t, false
	}
	if v.CanConvert(reflect.TypeFor[time.Time]()) {
		return reflect.TypeAssert[time.Time](v.Convert(reflect.TypeFor[time.Time]()))
	}
	if v.CanAddr() {
		v = v.Addr()
	}
	// These methods are the app's, and one that panics must not fail its call.
	defer func() { _ = recover() }()
	switch x := v.Interface().(type) {
	case interface{ AsTime() time.Time }:
		return x.AsTime(), true
	case interface{ UTC() time.Time }: // a struct that embeds a time
		return x.UTC(), true
	}
	return t, false
}

// unixTime tells the unit by the size: in seconds, 1e11 is in the year 5138.
func unixTime(n float64) time.Time {
	for range 3 {
		if n >= 1e11 {
			n /= 1000
		}
	}
	if n < 0 || n >= 1e11 {
		return time.Time{}
	}
	return time.UnixMilli(int64(math.Round(n * 1000)))
}
