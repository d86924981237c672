package main

import (
	"fmt"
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

func TestOnlyTheRulesRolloutEnrols(t *testing.T) {
	t.Setenv("CLIPSMT_REDIS_URL", testenv.Redis(t))
	var out strings.Builder
	testenv.OK(t, run(t.Context(), ".", &out))
	var dialogs, enrolled int
	_, err := fmt.Sscanf(out.String(), "staff: 2000 users, 2000 saw the dialog, 0 enrolled\n"+
		"paid: 2000 users, 0 saw the dialog, 0 enrolled\n"+
		"free: 2000 users, %d saw the dialog, %d enrolled\n", &dialogs, &enrolled)
	if err != nil || enrolled < 900 || enrolled > 1100 || dialogs == 0 || dialogs >= enrolled || !strings.Contains(out.String(), "upgrades") {
		t.Errorf("%v in:\n%s", err, &out)
	}
}
