//go:build linux

package plugin_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestAnAppThatNeedsASharedLibraryIsItsOwnPlugin(t *testing.T) {
	cc, dir := testenv.Need(t, "gcc"), t.TempDir()
	run := func(variables []string, args ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Dir, cmd.Env = "..", append(os.Environ(), variables...)
		out, err := cmd.CombinedOutput()
		return string(out), err
	}
	// The example is linked to a library in a folder where the system does not look.
	program := filepath.Join(dir, "checkout")
	for _, args := range [][]string{
		{cc, "-shared", "-o", filepath.Join(dir, "libown.so"), "-x", "c", os.DevNull},
		{"go", "build", "-o", program, "-ldflags", "-s -linkmode=external -extldflags '-Wl,--no-as-needed -L" + dir + " -lown'", "./examples/checkout"},
	} {
		if out, err := run([]string{"CGO_ENABLED=1"}, args...); err != nil {
			t.Fatalf("%v: %v\n%s", args, err, out)
		}
	}
	if out, _ := run(nil, program); !strings.Contains(out, "libown.so") {
		t.Fatalf("it does not need its library: %s", out)
	}
	if out, err := run([]string{"LD_LIBRARY_PATH=" + dir, "CLIPSMT_REDIS_URL="}, program); err != nil || !strings.Contains(out, "Decision: ship") {
		t.Errorf("%v: %s", err, out)
	}
}
