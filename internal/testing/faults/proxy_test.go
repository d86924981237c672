//go:build unix

package faults

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A proxy is a network that can go bad, on the way to one server.
type proxy struct {
	*toxiproxy.Proxy
	t *testing.T
}

func startProxy(t *testing.T, upstream string) proxy {
	t.Helper()
	// The API server only holds a logger here, and never listens.
	api := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	p := proxy{toxiproxy.NewProxy(api, "redis", "127.0.0.1:0", upstream), t}
	testenv.OK(t, p.Start())
	t.Cleanup(p.Stop)
	return p
}

func (p proxy) url() string { return "redis://" + p.Listen }

// The directions.
const requests, replies = "upstream", "downstream"

func (p proxy) add(kind, direction, attributes string) {
	p.t.Helper()
	_, err := p.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"type": %q, "stream": %q, "attributes": {%s}}`, kind, direction, attributes)))
	testenv.OK(p.t, err)
}

func (p proxy) delay(direction string, by time.Duration) {
	p.t.Helper()
	p.add("latency", direction, fmt.Sprintf(`"latency": %d`, by.Milliseconds()))
}

// dropReplies lets Redis do what it is asked, and says nothing of it.
func (p proxy) dropReplies() {
	p.t.Helper()
	p.add("timeout", replies, `"timeout": 0`)
}

func (p proxy) mend() { p.Toxics.ResetToxics(p.t.Context()) }
