package main

import (
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/report"
)

const asExample = "CLIPSMT_TEST_RUN_EXAMPLE"

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	if os.Getenv(asExample) != "" {
		main()
		return
	}
	m.Run()
}

func printsOnlyTheDecision(t *testing.T, url string) {
	t.Parallel()
	self, err := os.Executable()
	testenv.OK(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Dir = "../.."
	cmd.Env = append(os.Environ(), asExample+"=1", "CLIPSMT_REDIS_URL="+url)
	out, err := cmd.CombinedOutput()
	if err != nil || !regexp.MustCompile(`\ADecision: ship\. The effect on conversion is about \+.*\nWhy: .*raises conversion.*\n\z`).Match(out) {
		t.Fatalf("%v:\n%s", err, out)
	}
}

func TestTheExampleNeedsNoRedis(t *testing.T) { printsOnlyTheDecision(t, "") }

func TestTheExampleFindsTheBetterCheckout(t *testing.T) {
	url := testenv.Redis(t)
	printsOnlyTheDecision(t, url)
	tally, err := app.Store(t, url).Tally(t.Context(), "new-checkout", 0)
	testenv.OK(t, err)
	// Half are in the rollout, and the Neyman allocation for 3% and 15% is 68%.
	if r := report.Build(tally); r.Units.Total() < 7500 || r.Units.Total() > 8500 || r.Allocation < 0.60 || r.Allocation > 0.76 {
		t.Errorf("%d enrolled, allocation %v", r.Units.Total(), r.Allocation)
	}
}
