package provider_test

import (
	"context"
	"io"
	"net"
	"net/url"
	"os"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

const flag = "new-checkout"

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	if url := os.Getenv(hostVariable); url != "" {
		os.Exit(actAsHost(url))
	}
	goleak.VerifyTestMain(m)
}

// start runs an app whose flag is on for everyone, with an experiment on it.
func start(t *testing.T, url string, spec experiment.Spec) *app.App {
	t.Helper()
	a := app.Start(t, app.Flags(spec.Flag, true), provider.Options{RedisURL: url, Experiments: []experiment.Spec{spec}})
	a.Flush()
	return a
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

// A gate stands before a Redis, and turns away every connection until it is opened.
type gate struct {
	// url leads through the gate, and direct around it.
	url, direct string
	opened      atomic.Pointer[context.Context]
	shut        context.CancelFunc
}

func newGate(t *testing.T) *gate {
	g := &gate{direct: testenv.Redis(t)}
	behind, err := url.Parse(g.direct)
	testenv.OK(t, err)
	addr := behind.Host
	behind.Host = testenv.Accept(t, func(_ int, client net.Conn) {
		if ctx := g.opened.Load(); ctx != nil && (*ctx).Err() == nil {
			testenv.Relay(*ctx, client, addr, func(server io.Writer, client io.Reader) { _, _ = io.Copy(server, client) })
		}
		_ = client.Close()
	})
	g.url, g.shut = behind.String(), func() {}
	t.Cleanup(func() { g.shut() }) // after the apps behind it have shut down
	return g
}

// open lets connections through until shut is called, which also ends them.
func (g *gate) open() {
	ctx, shut := context.WithCancel(context.Background())
	g.opened.Store(&ctx)
	g.shut = shut
}
