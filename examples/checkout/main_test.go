package main

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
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

func TestTheExampleFindsTheBetterCheckout(t *testing.T) {
	self, err := os.Executable()
	testenv.OK(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Dir = "../.."
	cmd.Env = append(os.Environ(), asExample+"=1", "CLIPSMT_REDIS_URL="+testenv.Redis(t))
	out, err := cmd.CombinedOutput()
	last := regexp.MustCompile(`16000 shoppers, +(\d+) enrolled: (\d+)%(?s:.*)Decision: ship. The treatment raises conversion`).FindSubmatch(out)
	if err != nil || last == nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	// Half are in the rollout, and the Neyman allocation for 3% and 15% is 68%.
	enrolled, _ := strconv.Atoi(string(last[1]))
	allocation, _ := strconv.Atoi(string(last[2]))
	if enrolled < 7500 || enrolled > 8500 || allocation < 60 || allocation > 76 {
		t.Errorf("%d enrolled, allocation %d%%", enrolled, allocation)
	}
}
