//go:build unix

package main

import (
	"crypto/fips140"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// Go reads the mode once, so the test runs itself again. That process is an app
// with RunIfPlugin and the command at once, and its plugins inherit the mode.
func TestTheMainJobRunsInFIPSOnlyMode(t *testing.T) {
	const urlVariable = "CLIPSMT_TEST_FIPS_REDIS"
	url := os.Getenv(urlVariable)
	if url == "" {
		t.Parallel()
		testenv.BothRedises(t, func(t *testing.T, url string) {
			self, err := os.Executable()
			testenv.OK(t, err)
			again := exec.CommandContext(t.Context(), self, "-test.v", "-test.run=^TestTheMainJobRunsInFIPSOnlyMode$")
			again.Env = append(os.Environ(), "GODEBUG=fips140=only", urlVariable+"="+url)
			if out, err := again.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
				t.Errorf("%v:\n%s", err, out)
			}
		})
		return
	}
	if !fips140.Enforced() {
		t.Fatal("the mode is not in force")
	}
	fillAs(t, url)
	backup := filepath.Join(t.TempDir(), "backup")
	for _, line := range []string{"doctor", "backup checkout -o " + backup, "delete checkout --yes", "restore " + backup, "verify checkout", "export checkout", "report checkout --format html"} {
		if out, code := runAs(t, url, line); code != 0 {
			t.Errorf("%s: exit %d:\n%s", line, code, out)
		}
	}
	prints(t, url, "list", 0, map[string]int{`^checkout +1 +running +100\b`: 1})

	t.Setenv("CLIPSMT_WRITE_KEY", "quill")
	_, served := startServe(t, "") // with the embedded Redis
	const user = `"context": {"targetingKey": "u", "country": "NZ"}`
	for _, c := range [][3]string{
		// Tracking comes first, since it waits until the experiments are known.
		{"/v1/track", fmt.Sprintf(`{"event": "purchase", "event_id": "e", %s}`, user), "200 "},
		{"/ofrep/v1/evaluate/flags/new-checkout", "{" + user + "}", `"reason":"SPLIT"`},
		{"/ofrep/v1/evaluate/flags", "{" + user + "}", `"reason":"SPLIT"`},
	} {
		if got := askServe(t, "POST", served+c[0], serveToken, c[1]); !strings.Contains(got, c[2]) {
			t.Errorf("%s: got %s", c[0], got)
		}
	}
	for body, want := range map[string]string{`{"batch": [], "writeKey": "quill"}`: "200 ", "[]": "which FIPS-only mode forbids"} {
		if got := askServe(t, "POST", served+"/v1/batch", "", body, "X-Signature", strings.Repeat("ab", 20)); !strings.Contains(got, want) {
			t.Errorf("%s with a signature: got %s", body, got)
		}
	}
}
