package testenv

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Documented returns the code in a language under a heading of docs/operations.md.
// It is for tests whose package is this many folders below the module's root.
func Documented(t testing.TB, depth int, heading, language string) (code string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(strings.Repeat("../", depth), "docs", "operations.md"))
	OK(t, err)
	_, section, _ := strings.Cut(string(page), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for _, block := range regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$").FindAllStringSubmatch(section, -1) {
		if block[1] == language {
			code += block[2]
		}
	}
	if code == "" {
		t.Fatalf("docs/operations.md has no %q code under %q", language, heading)
	}
	return code
}
