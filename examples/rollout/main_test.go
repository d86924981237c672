package main

import (
	"os"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

func TestOneChangeShipsAndTheSlowOneIsRevertedAtItsFirstStep(t *testing.T) {
	t.Setenv("CLIPSMT_REDIS_URL", "")
	var out strings.Builder
	err := run(t.Context(), ".", &out)
	t.Log(out.String())
	testenv.OK(t, err)
	for _, want := range []string{
		"new-checkout: ship at 100%, and everyone now gets treatment\n",
		"new-search: revert at 20%, and everyone now gets control\n",
		"guardrail p95 is worse",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the output lacks %q", want)
		}
	}
}
