package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
)

const root = "../../.."

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	m.Run()
}

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, name))
	testenv.OK(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// A block is fenced code. It has a file if the text before it ends "as `NAME`:".
type block struct{ language, file, text string }

var fenced = regexp.MustCompile("(?ms)(?:as `([^`\n]+)`:\n\n)?^```(\\w*)\n(.*?)^```$")

func blocksOf(page string) (blocks []block) {
	for _, m := range fenced.FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, block{m[2], m[1], m[3]})
	}
	return blocks
}

// code returns the one block in a language under a page's heading.
func code(t *testing.T, name, heading, language string) string {
	t.Helper()
	_, section, _ := strings.Cut(read(t, name), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, b := range blocksOf(section) {
		if b.language == language {
			return b.text
		}
	}
	t.Fatalf("%s has no %s under %q", name, language, heading)
	return ""
}

// isQuoted fails unless a block stands in a source file, whatever its indentation.
func isQuoted(t *testing.T, text, source string) {
	t.Helper()
	words := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	if !strings.Contains(words(read(t, source)), words(text)) {
		t.Errorf("%s does not have the manual's code:\n%s", source, text)
	}
}

func TestTheManualsUnitTestIsTheShops(t *testing.T) {
	isQuoted(t, code(t, "docs/testing.md", "Unit-test the code behind a flag", "go"), "examples/shop/shop_test.go")
}
