package ofrep

import (
	"os"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

func TestLinksOnlyOFREP(t *testing.T) { platformtest.Links(t, "ofrep") }

func TestABadURLFailsAtOnceAndIsNotRepeated(t *testing.T) {
	for _, url := range []string{"", "localhost:8016", "ftp://me:hunter2@127.0.0.1", "http://me:hunter2@127.0.0.1:port", "http://"} {
		if _, err := New(url, provider.Options{}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", url, err)
		}
	}
}
