package provider_test

import (
	"os"
	"testing"

	"go.uber.org/goleak"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

const flag = "new-checkout"

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	if url := os.Getenv(hostVariable); url != "" {
		os.Exit(actAsHost(url))
	}
	goleak.VerifyTestMain(m)
}

// start runs an app whose flag is on for everyone, with an experiment on it.
func start(t *testing.T, url string, spec experiment.Spec) *app.App {
	t.Helper()
	a := app.Start(t, app.Flags(spec.Flag, true), provider.Options{RedisURL: url, Experiments: []experiment.Spec{spec}})
	a.Flush()
	return a
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}
