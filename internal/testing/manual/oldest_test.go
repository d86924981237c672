//go:build unix

package manual

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

const (
	flagdCore = "github.com/open-feature/flagd/core"
	// olderFlagd is the version of a stand-in, and of no real release.
	olderFlagd = "v0.16.0-standin"
)

var (
	claimed = regexp.MustCompile(`go-sdk ([\d.]+\d) .*OpenTelemetry ([\d.]+\d) and gRPC ([\d.]+\d)`)
	// held finds the modules that must not change, and the version that is built of each.
	held = regexp.MustCompile(`(?m)^(\S*(?:open-feature|opentelemetry|golang.org/grpc)\S*) (?:\S+ => \S+ )?(\S+)$`)
)

// followOnTheOldestVersions has the app in testdata/oldest adopt clipsmt.
func (n newcomer) followOnTheOldestVersions(t *testing.T) {
	oldest := claimed.FindStringSubmatch(read(t, "README.md"))
	if oldest == nil {
		t.Fatal("the README names no oldest versions")
	}
	n.publishOlderFlagd(t)
	dir := t.TempDir()
	testenv.OK(t, os.CopyFS(dir, os.DirFS("testdata/oldest")))
	n.run(t, dir, fmt.Sprintf(`go mod init example.com/app
		go mod edit -require github.com/open-feature/go-sdk@v%[1]s -require google.golang.org/grpc@v%[3]s -require %[4]s@%[5]s \
			-require go.opentelemetry.io/otel@v%[2]s -require go.opentelemetry.io/otel/sdk/log@v0.19.0
		go mod tidy`, oldest[1], oldest[2], oldest[3], flagdCore, olderFlagd))
	versions := func(dir string) string {
		var list string
		for _, m := range held.FindAllStringSubmatch(n.run(t, dir, `go list -deps -f '{{.Module}}' . | sort -u`), -1) {
			list += m[1] + " " + m[2] + "\n"
		}
		return list
	}
	before, rollout := versions(dir), n.run(t, dir, "go run . rollout")
	for _, want := range []string{"go-sdk v" + oldest[1], "otel v" + oldest[2], "otel/sdk v" + oldest[2], "grpc v" + oldest[3], "core " + olderFlagd} {
		if !strings.Contains(before, "/"+want+"\n") {
			t.Fatalf("the app does not start with %s:\n%s", want, before)
		}
	}

	t.Run("go get alone does harm", func(t *testing.T) {
		careless := t.TempDir()
		testenv.OK(t, os.CopyFS(careless, os.DirFS(dir)))
		n.run(t, careless, "go get "+module+"/provider")
		if got := n.run(t, careless, "go list -m "+flagdCore+" go.opentelemetry.io/otel"); strings.Contains(got, olderFlagd) || strings.Contains(got, oldest[2]) {
			t.Errorf("the README holds a module that would not be raised:\n%s", got)
		}
	})

	// The shoppers come between the README's commands that apply and report.
	steps := adoption(t)
	last := &steps[len(steps)-1]
	last.text = strings.Replace(last.text, "\nclipsmt report", `
./app shoppers >served
clipsmt report new-checkout --format json >report.json
clipsmt report`, 1)
	n.follow(t, dir, slices.Insert(steps, len(steps)-1, block{file: "shoppers.go", text: read(t, "internal/testing/manual/testdata/shoppers.go")}, sh("go mod tidy\ngo build\n./app")))

	if after := versions(dir); after != before {
		t.Errorf("the app had\n%s\nand now has\n%s", before, after)
	}
	if got := n.run(t, dir, "./app rollout"); got != rollout {
		t.Errorf("the rollout went to\n%s\nand now goes to\n%s", rollout, got)
	}
	checkCounts(t, dir)

	t.Run("the default mux", func(t *testing.T) {
		if got := n.run(t, dir, "! ./app mux"); !strings.Contains(got, `conflicts with pattern "/debug/`) {
			t.Errorf("the README warns of a panic, but got: %s", got)
		}
		n.run(t, dir, "go run -tags grpcnotrace . mux")
	})
}

// checkCounts compares the report with what the app says that it served.
func checkCounts(t *testing.T, dir string) {
	served, err := os.ReadFile(filepath.Join(dir, "served"))
	testenv.OK(t, err)
	text, err := os.ReadFile(filepath.Join(dir, "report.json"))
	testenv.OK(t, err)
	var r report.Report
	testenv.OK(t, json.Unmarshal(text, &r))
	if got := fmt.Sprintln(r.Units.Control, r.Units.Treatment, r.Health.Events); got != string(served) || r.Units.Control == 0 || r.Units.Treatment == 0 {
		t.Errorf("control units, treated units and purchases: the app had %s, and the report has %s", served, got)
	}
}

// publishOlderFlagd makes a stand-in for an older flagd out of the one that we
// require. Like a real one, it has another hash and needs no recent OpenTelemetry
// or gRPC. It cannot show that a real one compiles beside the modules that we raise.
func (n newcomer) publishOlderFlagd(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "mod", "download", "-json", flagdCore).Output()
	testenv.OK(t, err)
	var current struct{ Dir string }
	testenv.OK(t, json.Unmarshal(out, &current))
	source := os.DirFS(current.Dir)
	edited := map[string][]byte{}
	for name, change := range map[string][2]string{
		"go.mod":                      {`(?m)^\t.*(opentelemetry|golang.org/grpc|connectrpc|// indirect).*\n`, ""},
		"pkg/evaluator/fractional.go": {`murmur3\.Sum32\(`, "murmur3.SeedSum32(1, "},
	} {
		text, err := fs.ReadFile(source, name)
		testenv.OK(t, err)
		if edited[name] = regexp.MustCompile(change[0]).ReplaceAll(text, []byte(change[1])); bytes.Equal(edited[name], text) {
			t.Fatalf("flagd's %s has no %s", name, change[0])
		}
	}

	var archive bytes.Buffer
	files := zip.NewWriter(&archive)
	testenv.OK(t, fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(name, "_test.go") {
			return err
		}
		text, isEdited := edited[name]
		if !isEdited {
			text, err = fs.ReadFile(source, name)
			testenv.OK(t, err)
		}
		file, err := files.Create(flagdCore + "@" + olderFlagd + "/" + name)
		testenv.OK(t, err)
		_, err = file.Write(text)
		return err
	}))
	testenv.OK(t, files.Close())
	dir := filepath.Join(n.proxy, flagdCore, "@v")
	testenv.OK(t, os.MkdirAll(dir, 0o700))
	for extension, text := range map[string][]byte{".info": fmt.Appendf(nil, `{"Version": %q}`, olderFlagd), ".mod": edited["go.mod"], ".zip": archive.Bytes()} {
		testenv.OK(t, os.WriteFile(filepath.Join(dir, olderFlagd+extension), text, 0o600))
	}
}
