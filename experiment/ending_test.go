package experiment

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestOnlyTheHorizonIsFixedForARunAndNeedsFormat2(t *testing.T) {
	before := mustParse(t, sound)[0]
	for text, want := range map[string]struct {
		breaking []string
		format   int
	}{
		sound + "horizon: 73_000":                           {[]string{"horizon"}, 2},
		sound + "min_duration: 1w":                          {nil, 1},
		strings.Replace(sound, "7d", "7d, margin: 0.01", 1): {nil, 1},
	} {
		after := mustParse(t, text)[0]
		if changed, breaking := before.Changes(after); len(changed) != 1 || !slices.Equal(breaking, want.breaking) || after.Format() != want.format {
			t.Errorf("%q changes %q, breaks %q and has format %d", text, changed, breaking, after.Format())
		}
	}
}

func TestEndingsThatCannotBeMeantAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		sound + "horizon: 0":                              "f:6: horizon: 0 is out of range",
		sound + "horizon: 14d":                            "f:6: horizon: found \"14d\"",
		sound + "horizon: 73.000":                         "f:6: horizon: found \"73.000\"",
		sound + "min_duration: 7":                         "f:6: min_duration: found \"7\"",
		minimal + "horizon: 5000":                         "horizon: needs a window on the first metric",
		strings.Replace(sound, "7d", "7d, margin: 0", 1):  "f:5: metrics[0].margin: 0 is out of range",
		strings.Replace(sound, "7d", "7d, margin: 2%", 1): "f:5: metrics[0].margin: is relative, which needs an aim",
	} {
		if _, err := Parse("f", []byte(text)); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "\n") {
			t.Errorf("got %v, want only %s", err, want)
		}
	}
}
