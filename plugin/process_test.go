//go:build unix

package plugin_test

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
)

// hostMain is a host in a process of its own. After a SIGTERM it writes 50
// units, as an app that drains would, and succeeds if its first plugin took them.
func hostMain(path, url string) int {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	runs := make(chan *plugin.Run, 1)
	config, err := plugin.Config{
		Path: path, RedisURL: url, Timeout: time.Minute, Experiments: []experiment.Spec{app.Spec(flag)},
		OnRuns: func(all []*plugin.Run) { runs <- all[0] },
	}.Resolve()
	if err != nil {
		panic(err)
	}
	client := plugin.Start(config)
	run, restarts := <-runs, client.Stats().Restarts
	fmt.Println("ready")
	<-ctx.Done()
	for i := range 50 {
		enrolAndPurchase(run, fmt.Sprint(i))
	}
	if client.Close(context.Background()) != nil || client.Stats().Restarts != restarts {
		return 1
	}
	return 0
}

// startHostProcess returns a host that leads a process group, once it is ready.
func startHostProcess(t *testing.T, url string) (*exec.Cmd, *testenv.Plugin) {
	t.Helper()
	child := testenv.NewPlugin(t)
	cmd := exec.CommandContext(t.Context(), child.Path, "host", child.Path, url)
	cmd.SysProcAttr, cmd.Stderr = &syscall.SysProcAttr{Setpgid: true}, t.Output()
	out, err := cmd.StdoutPipe()
	testenv.OK(t, err)
	testenv.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	_, err = bufio.NewReader(out).ReadString('\n')
	testenv.OK(t, err)
	child.Host = cmd.Process.Pid
	return cmd, child
}

func socketDirOf(t *testing.T, pid int) string {
	t.Helper()
	for _, variable := range testenv.ProcList(pid, "environ") {
		if dir, ok := strings.CutPrefix(variable, "PLUGIN_UNIX_SOCKET_DIR="); ok && exists(dir) {
			return dir
		}
	}
	t.Fatal("the plugin has no socket folder")
	return ""
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func TestNothingOutlivesAKilledHost(t *testing.T) {
	t.Parallel()
	cmd, child := startHostProcess(t, testenv.Redis(t))
	pid := child.PID()
	dir := socketDirOf(t, pid)
	testenv.OK(t, cmd.Process.Kill())
	testenv.Eventually(t, "the plugin and its folder are gone", func() bool { return testenv.Ended(pid) && !exists(dir) })
}

func TestAHostDrainsAfterSIGTERM(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	cmd, child := startHostProcess(t, url)
	pid := child.Signal(syscall.SIGTERM) // as systemd does
	dir := socketDirOf(t, pid)
	if group, _ := syscall.Getpgid(pid); group == cmd.Process.Pid {
		t.Error("the plugin is in its host's process group")
	}
	testenv.OK(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM))
	testenv.OK(t, cmd.Wait())
	if !testenv.Ended(pid) || exists(dir) {
		t.Error("the plugin or its folder outlived the host")
	}
	start(t, plugin.Config{RedisURL: url}).has(50, 50)
}

// TestMain checks the goroutines.
func TestNothingOutlivesClose(t *testing.T) {
	t.Parallel()
	child := testenv.NewPlugin(t)
	h := start(t, plugin.Config{Path: child.Path, RedisURL: testenv.Redis(t)})
	crashed := child.PID()
	dirs := []string{socketDirOf(t, crashed)}
	child.Signal(syscall.SIGKILL)
	h.write(0, 10)
	h.has(10, 10)

	frozen := child.Signal(syscall.SIGSTOP)
	dirs = append(dirs, socketDirOf(t, frozen))
	testenv.OK(t, h.closeNow())
	if !testenv.Ended(crashed) || !testenv.Ended(frozen) || exists(dirs[0]) || exists(dirs[1]) || h.Stats().Restarts == 0 {
		t.Errorf("something is left of processes %d and %d, or of %v; %+v", crashed, frozen, dirs, h.Stats())
	}
}

func TestOnlyTheHostReachesThePlugin(t *testing.T) {
	t.Parallel()
	child := testenv.NewPlugin(t)
	h := start(t, plugin.Config{Path: child.Path, RedisURL: testenv.Redis(t)})
	dir := socketDirOf(t, child.PID())
	if info, err := os.Stat(dir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the socket's folder is %v, %v", info, err)
	}
	sockets, err := filepath.Glob(filepath.Join(dir, "*"))
	testenv.OK(t, err)
	files := testenv.NewCertificate(t)
	other, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	testenv.OK(t, err)
	for want, certificate := range map[string]*tls.Certificate{"certificate required": {}, "unknown certificate authority": &other} {
		conn, err := tls.Dial("unix", sockets[0], &tls.Config{
			InsecureSkipVerify: true, NextProtos: []string{"h2"},
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate, nil },
		})
		if err == nil {
			_, err = conn.Read(make([]byte, 1)) // TLS 1.3 refuses a client after its handshake
			_ = conn.Close()
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	h.write(0, 1)
	h.has(1, 1)
}

func TestThePluginIsToldNoSecretInTheOpen(t *testing.T) {
	cert, addr := testenv.NewCertificate(t), testenv.FreeAddr(t)
	redis := testenv.RealRedis(t, cert.RedisArgs(addr)...)
	url := "rediss://app:" + testenv.Password + "@" + addr + "?" + cert.Query()
	t.Setenv("CLIPSMT_REDIS_URL", url)
	child := testenv.NewPlugin(t)
	h := launch(t, plugin.Config{Path: child.Path, RedisURL: url})
	h.reports("WRONGPASS")
	said := h.Err().Error()
	redis.Grant("app", testenv.ACL(t, "clipsmt-plugin")...)
	h.ready()
	h.write(0, 3)
	h.has(3, 3)

	argv, environment := testenv.ProcList(child.PID(), "cmdline"), testenv.ProcList(child.PID(), "environ")
	for _, variable := range environment {
		if !regexp.MustCompile(`^(PLUGIN_\w+|CLIPSMT_PLUGIN|SSL_CERT_(FILE|DIR)|(DY)?LD_\w*LIBRARY_PATH|GO(DEBUG|MAXPROCS|RACE|COVERDIR))=`).MatchString(variable) {
			name, _, _ := strings.Cut(variable, "=")
			t.Errorf("the plugin has the variable %s", name)
		}
	}
	redis.Kill()
	h.write(3, 4)
	if all := fmt.Sprint(said, argv, environment, h.closeNow(), h.log.String()); len(argv) != 1 || strings.Contains(all, testenv.Password) {
		t.Errorf("got %s", all)
	}
}

func TestAMalformedURLIsReportedWithoutItsPassword(t *testing.T) {
	t.Parallel()
	addr := testenv.AnyRedis(t).Addr
	if _, err := (plugin.Config{RedisURL: "app:hunter2@" + addr}).Resolve(); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
	h := launch(t, plugin.Config{RedisURL: "redis://app:hunter2/x@" + addr})
	h.reports("percent-encode")
	_, err := h.Report(t.Context(), flag)
	if all := fmt.Sprint(err, h.Err(), h.closeNow(), h.log.String()); strings.Contains(all, "hunter2") {
		t.Errorf("got %s", all)
	}
}

func TestALongTMPDIR(t *testing.T) {
	url, dir := testenv.Redis(t), filepath.Join(t.TempDir(), strings.Repeat("x", 120))
	testenv.OK(t, os.Mkdir(dir, 0o700))
	t.Setenv("TMPDIR", dir)
	start(t, plugin.Config{RedisURL: url}).has(0, 0)
}

// script replaces path with a shell script, and returns its SHA-256.
func script(t *testing.T, path, body string) string {
	t.Helper()
	text := []byte("#!/bin/sh\n" + body + "\n")
	// A child that another test forks now would keep the file busy for a moment.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	testenv.OK(t, os.WriteFile(path+".new", text, 0o700))
	testenv.OK(t, os.Rename(path+".new", path))
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

func TestThePinIsCheckedAtEveryStart(t *testing.T) {
	t.Parallel()
	child, path := testenv.NewPlugin(t), filepath.Join(t.TempDir(), "pinned")
	genuine := "exec '" + child.Path + "'"
	pin := script(t, path, genuine)
	for bad, want := range map[string]string{strings.Repeat("0", 64): "does not match", "abc": "64 hex digits"} {
		if _, err := (plugin.Config{Path: path, SHA256: bad}).Resolve(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("pin %s gave %v", bad, err)
		}
	}
	h := start(t, plugin.Config{Path: path, SHA256: pin, RedisURL: testenv.Redis(t)})

	script(t, path, "echo > '"+path+".ran'")
	child.Signal(syscall.SIGKILL)
	h.reports("does not match PluginSHA256")
	h.write(0, 5)
	script(t, path, genuine)
	h.has(5, 5)
	if exists(path + ".ran") {
		t.Error("the replaced file was run")
	}
}

func TestAPathThatIsNotAPlugin(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, path := range []string{dir, filepath.Join(dir, "missing"), "./doc.go"} {
		if _, err := (plugin.Config{Path: path}).Resolve(); !strings.Contains(fmt.Sprint(err), "set PluginPath") {
			t.Errorf("%s gave %v", path, err)
		}
	}
	for name, body := range map[string]string{"talks": "echo hello", "fails": "echo no such library >&2; exit 3"} {
		script(t, filepath.Join(dir, name), body)
		h := launch(t, plugin.Config{Path: filepath.Join(dir, name)})
		h.reports("server.RunIfPlugin()")
		if name == "fails" {
			h.logs(`level=ERROR msg="clipsmt: plugin output" line="no such library"`)
		}
		testenv.OK(t, h.closeNow())
	}
}

func TestRestartsBackOff(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "crashes")
	script(t, path, "exit 1")
	began := time.Now()
	h := launch(t, plugin.Config{Path: path})
	testenv.Eventually(t, "it has been restarted six times", func() bool { return h.Stats().Restarts >= 6 })
	// A busy machine can only make this longer.
	if took := time.Since(began); took < 800*time.Millisecond {
		t.Errorf("six restarts took only %v", took)
	}
}

func TestCloseEndsTheChildrenOfAScript(t *testing.T) {
	t.Parallel()
	testenv.NewPlugin(t) // skips without /proc
	path := filepath.Join(t.TempDir(), "hangs")
	script(t, path, fmt.Sprintf("'%s' 90 & echo $! > '%s.pid'; wait", testenv.Need(t, "sleep"), path))
	h := launch(t, plugin.Config{Path: path})
	var pid int
	testenv.Eventually(t, "the script has a child", func() bool {
		text, _ := os.ReadFile(path + ".pid")
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid != 0
	})
	closed := make(chan error)
	go func() { closed <- h.closeNow() }()
	testenv.Eventually(t, "the script's child has ended", func() bool { return testenv.Ended(pid) })
	testenv.OK(t, <-closed)
}
