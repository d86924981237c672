package flagd

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	flagd "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// This must not stand among the provider's tests. An app's go mod tidy loads what
// those import, and flagd does not load on an older OpenTelemetry.
func TestTurningTheFlagOffInFlagdWinsAtOnce(t *testing.T) {
	const flag = "f"
	path := filepath.Join(t.TempDir(), "flags.json")
	write := func(state, variant string) {
		testenv.OK(t, os.WriteFile(path, fmt.Appendf(nil,
			`{"flags": {%q: {"state": %q, "variants": {"on": true, "off": false}, "defaultVariant": %q}}}`, flag, state, variant), 0o600))
	}
	write("ENABLED", "on")
	existing, err := flagd.NewProvider(flagd.WithFileResolver(), flagd.WithOfflineFilePath(path), flagd.WithDeadline(60000))
	testenv.OK(t, err)
	a := app.Start(t, existing, provider.Options{Experiments: []experiment.Spec{app.Spec(flag)}})
	a.Flush()
	arms := map[string]bool{}
	for i := range 100 {
		arms[fmt.Sprint(i)] = a.Evaluate(flag, fmt.Sprint(i)).Value
	}
	bare := func(id string) openfeature.BoolResolutionDetail {
		return existing.BooleanEvaluation(t.Context(), flag, false, openfeature.FlattenedContext{"targetingKey": id})
	}
	for _, off := range [][2]string{{"DISABLED", "on"}, {"ENABLED", "off"}} {
		before := bare("u").Reason
		write(off[0], off[1])
		testenv.Eventually(t, "flagd has read the file", func() bool { return bare("u").Reason != before })
		for id := range arms {
			got, want := a.Evaluate(flag, id), bare(id)
			if got.Value || got.Variant != want.Variant || got.Reason != want.Reason {
				t.Fatalf("got %+v, want %+v", got, want)
			}
		}
	}
	write("ENABLED", "on")
	testenv.Eventually(t, "flagd has read the file", func() bool { return bare("u").Value })
	for id, arm := range arms {
		if a.Evaluate(flag, id).Value != arm {
			t.Errorf("unit %s has another arm once the flag is on again", id)
		}
	}
	if units := a.Report(flag).Units.Total(); units != 100 {
		t.Errorf("got %d units, want 100", units)
	}
}
