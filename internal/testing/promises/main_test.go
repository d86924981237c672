//go:build unix

package promises

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// releases has each release's commit and the latest format that it knows,
// oldest first. Never take one out.
var releases = []struct {
	commit string
	format int
}{
	{"1842c808a75ed2eb3f59e0472333bc717848a8ec", 1},
	{"2054cbec0e8dc6d0c6235aa5e8f6cc9f1e12c877", 2},
}

const root = "../../.."

// scratch holds the releases' sources, and all programs.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "clipsmt-promises-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	m.Run()
}

// A version is a release or the working tree.
type version struct {
	name, source string
	// format is the latest stored format that it knows.
	format int
	// build makes the programs clipsmt and host, once.
	build func() error
}

// output runs a program in a folder.
func output(dir, program string, args ...string) (string, error) {
	cmd, stderr := exec.Command(program, args...), new(bytes.Buffer)
	cmd.Dir, cmd.Stderr = dir, stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", filepath.Base(program), strings.Join(args, " "), err, stderr)
	}
	return string(out), err
}

func newVersion(name, source, host string, format int) *version {
	return &version{name, source, format, sync.OnceValue(func() error {
		_, err := output(source, "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", filepath.Join(scratch, "bin", name)+"/", "./cmd/clipsmt", host)
		return err
	})}
}

var workingTree = newVersion("current", root, "./internal/testing/promises/testdata/host", store.NewestFormat())

var released = sync.OnceValues(func() (all []*version, err error) {
	for _, release := range releases {
		commit := release.commit
		source := filepath.Join(scratch, commit)
		if err := os.CopyFS(filepath.Join(source, "host"), os.DirFS("testdata/host")); err != nil {
			return nil, err
		}
		if _, err := output(root, "git", "archive", "-o", source+".tar", commit); err != nil {
			return nil, err
		}
		if _, err := output(source, "tar", "-xf", source+".tar"); err != nil {
			return nil, err
		}
		all = append(all, newVersion(commit[:7], source, "./host", release.format))
	}
	return all, nil
})

// againstEachRelease runs a test in parallel with the others, once a release.
func againstEachRelease(t *testing.T, test func(t *testing.T, release, current *version)) {
	againstReleasesOf(t, 1, store.NewestFormat(), test)
}

// againstReleasesOf leaves out the releases whose latest format is not from least to most.
func againstReleasesOf(t *testing.T, least, most int, test func(t *testing.T, release, current *version)) {
	if _, err := output(root, "git", "cat-file", "-e", releases[0].commit); err != nil {
		t.Skip("this test needs a clone with the project's history")
	}
	t.Parallel()
	dependOnTheSource(t)
	all, err := released()
	testenv.OK(t, err)
	for _, release := range all {
		if least <= release.format && release.format <= most {
			t.Run(release.name, func(t *testing.T) { test(t, release, workingTree) })
		}
	}
}

// A format is a stored format. Its spec uses every key that needs it.
type format int

func (f format) spec() string { return fmt.Sprintf("testdata/format%d.yaml", f) }

// inEachFormat runs a test once for each release and each format that it knows.
func inEachFormat(t *testing.T, test func(t *testing.T, release, current *version, f format)) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		for f := 1; f <= release.format; f++ {
			t.Run(fmt.Sprint("format ", f), func(t *testing.T) { test(t, release, current, format(f)) })
		}
	})
}

// dependOnTheSource keeps go test from reusing a result after a change. Its
// cache follows the files that a test reads, but not those that a child does.
func dependOnTheSource(t *testing.T) {
	testenv.OK(t, filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == ".git" || entry.Name() == "node_modules") && entry.IsDir() {
			return fs.SkipDir
		}
		return err
	}))
}

// program returns the path of clipsmt or host.
func (v *version) program(t *testing.T, name string) string {
	t.Helper()
	testenv.OK(t, v.build())
	return filepath.Join(scratch, "bin", v.name, name)
}

// clipsmt runs a command, which must succeed, and returns what it prints.
func (v *version) clipsmt(t *testing.T, args ...string) string {
	t.Helper()
	out, err := output(".", v.program(t, "clipsmt"), args...)
	if err != nil {
		t.Fatalf("%s: %v", v.name, err)
	}
	return out
}
