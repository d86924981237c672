package experiment

import (
	"testing"
	"time"
)

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "7d": 7 * day, "2w": 14 * day, "7D": 7 * day, "1W12H": 180 * time.Hour, "1.5d": 36 * time.Hour, "1d12h30m": 36*time.Hour + 30*time.Minute,
	} {
		var d, again Duration
		if err := d.UnmarshalText([]byte(text)); err != nil || d != Duration(want) {
			t.Errorf("%s: got %v, %v", text, d, err)
		}
		written, _ := d.MarshalText()
		if err := again.UnmarshalText(written); err != nil || again != d {
			t.Errorf("%s is written %s, which reads as %v, %v", text, written, again, err)
		}
	}
	if got := Duration(14 * day).String(); got != "14d" {
		t.Errorf("two weeks are written %s", got)
	}
	for _, text := range []string{"", "7", "d", "7 days", "-1d", "1d-1h", "1y", "1M", "999999w"} {
		var d Duration
		if d.UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q: got %v", text, d)
		}
	}
}

func TestAShortDurationReadsBackAsItself(t *testing.T) {
	for _, text := range []string{"0s", "1.5s", "10s", "1m", "1m30s", "10m", "1h", "10h30m", "1h0m5s", "1d", "1d12h", "9d10m", "-1h"} {
		var d Duration
		if err := d.UnmarshalText([]byte(text)); err != nil || d.Short() != text {
			t.Errorf("%s is %s: %v", text, d.Short(), err)
		}
	}
}
