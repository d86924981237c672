//go:build unix

package manual

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const module = "github.com/clipsmt/clipsmt"

// A newcomer has none of our environment, and a GOPATH of their own. They get this
// module from a git repository of the checkout as it stands, committed or not.
type newcomer struct {
	env        []string
	repository string
	// proxy is a folder of modules that is searched first.
	proxy string
}

func newNewcomer(t *testing.T) newcomer {
	testenv.Need(t, "redis-server")
	testenv.Need(t, "curl")
	goEnv := func(name string) string {
		out, err := exec.CommandContext(t.Context(), "go", "env", name).Output()
		testenv.OK(t, err)
		return strings.TrimSpace(string(out))
	}
	n, gopath := newcomer{repository: t.TempDir(), proxy: t.TempDir()}, t.TempDir()
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "CLIPSMT_") && !strings.HasPrefix(v, "GIT_") {
			n.env = append(n.env, v)
		}
	}
	n.env = append(n.env,
		"GOPATH="+gopath, "GOBIN="+filepath.Join(gopath, "bin"), "GOMODCACHE="+filepath.Join(gopath, "pkg", "mod"),
		"PATH="+filepath.Join(gopath, "bin")+":"+os.Getenv("PATH"), "GOWORK=off",
		// Without -trimpath, each new GOMODCACHE would make every module compile again.
		"GOFLAGS=-modcacherw -trimpath -gcflags=all=-dwarf=false",
		// Other modules come from those that are here already.
		"GOPROXY=file://"+n.proxy+",file://"+goEnv("GOMODCACHE")+"/cache/download,"+goEnv("GOPROXY"), "GONOSUMDB=*", "GONOPROXY="+module,
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+n.repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
		"GIT_ALLOW_PROTOCOL=file")
	n.run(t, root, fmt.Sprintf(`git ls-files -z --cached --others --exclude-standard | tar -c --null -T - --ignore-failed-read | tar -x -C '%[1]s'
		cd '%[1]s'
		git init -q
		git add -A
		git -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false commit -q -m test`, n.repository))
	return n
}

// run returns what a script printed. A command that fails ends the test.
func (n newcomer) run(t *testing.T, dir, script string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	log, err := os.Create(filepath.Join(t.TempDir(), "transcript"))
	testenv.OK(t, err)
	cmd := exec.CommandContext(ctx, "bash", "-e", "-o", "pipefail", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = dir, n.env, log, log, &syscall.SysProcAttr{Setpgid: true}
	testenv.OK(t, cmd.Start())
	failure := cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // whatever it left running
	testenv.OK(t, log.Close())
	out, err := os.ReadFile(log.Name())
	testenv.OK(t, err)
	if failure != nil {
		t.Fatalf("%v:\n%s", failure, out)
	}
	return string(out)
}

// follow does as some blocks say, in one shell that starts in dir. Each line of a
// text block must have been printed, though its numbers, lift and arm may differ.
func (n newcomer) follow(t *testing.T, dir string, blocks []block) {
	var script string
	for _, b := range blocks {
		switch {
		case b.file != "":
			script += fmt.Sprintf("mkdir -p %s\ncat > %s <<'END_OF_FILE'\n%sEND_OF_FILE\n", filepath.Dir(b.file), b.file, b.text)
		case b.language == "sh":
			script += b.text
		case b.language != "text":
			t.Fatalf("this is neither a file, commands nor output:\n%s", b.text)
		}
	}
	for _, port := range []string{"6390", "8080", "8090"} {
		script = regexp.MustCompile(`\b`+port+`\b`).ReplaceAllString(script, testenv.Port(testenv.FreeAddr(t)))
	}
	transcript := n.run(t, dir, script)
	t.Log(regexp.MustCompile(`(?m)^go: (downloading|added) .*\n`).ReplaceAllString(transcript, ""))
	for _, b := range blocks {
		for line := range strings.Lines(b.text) {
			if b.language == "text" && !strings.Contains(gist(transcript), gist(line)) {
				t.Errorf("this was not printed: %s", line)
			}
		}
	}
}

var varying = regexp.MustCompile(`\b[0-9a-f]{24}\b|\d[\d.,]*|in (control|treatment)\b|\(between.*?\)|\s`)

func gist(text string) string { return varying.ReplaceAllString(text, "") }

func TestFollow(t *testing.T) {
	if os.Getenv("CLIPSMT_TEST_MANUAL") == "" {
		t.Skip("this takes minutes, and needs CLIPSMT_TEST_MANUAL=1")
	}
	n := newNewcomer(t)
	t.Run("tutorial", func(t *testing.T) { n.follow(t, t.TempDir(), blocksOf(read(t, "docs/tutorial.md"))) })
	t.Run("README", func(t *testing.T) {
		// The first commands are for a clone. .ci/go-only runs the second of them.
		example, _, _ := strings.Cut(blocksOf(read(t, "README.md"))[0].text, "\n")
		n.follow(t, t.TempDir(), slices.Concat(
			[]block{sh("(cd '" + n.repository + "'\n" + example + "\n)"), sh("go mod init example.com/app"), {file: "app.go", text: existingApp}, sh("go mod tidy")},
			adoption(t), []block{sh("go run .")}))
	})
	t.Run("oldest", n.followOnTheOldestVersions)
}

func sh(commands string) block { return block{language: "sh", text: commands + "\n"} }

// adoption returns the README's steps for someone who has an app, with a provider, and a Redis.
func adoption(t *testing.T) []block {
	blocks, redis := blocksOf(read(t, "README.md"))[1:], testenv.RealRedis(t).URL
	for i, b := range blocks {
		if b.language == "go" {
			blocks[i].file, blocks[i].text = "main.go", "package main\n"+b.text
		}
		blocks[i].text = strings.ReplaceAll(blocks[i].text, "redis://localhost:6379", redis)
	}
	return blocks
}

const existingApp = `package main

import (
	"context"

	"github.com/open-feature/go-sdk/openfeature"
)

var (
	existing = openfeature.NoopProvider{}
	ctx      = context.Background()
	user     = openfeature.NewEvaluationContext("ann", nil)
)

func showNewCheckout() {}
`
