package listen

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// crowded returns a server that is yet to start. It reads a body only at /read,
// and at /busy it answers until the client leaves.
func crowded(t *testing.T, mostOpen, mostWaiting int) (_ *httptest.Server, evictions *atomic.Int64) {
	evictions = new(atomic.Int64)
	c := newCrowd(mostOpen, mostWaiting, func() { evictions.Add(1) })
	server := httptest.NewUnstartedServer(c.watch(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			_, _ = io.Copy(io.Discard, r.Body)
		}
		fmt.Fprint(w, "hello")
		if r.URL.Path == "/busy" {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	})))
	server.Listener, server.Config.ConnState, server.Config.ConnContext = c.admit(server.Listener), c.track, withConn
	t.Cleanup(server.Close)
	return server, evictions
}

func dial(t *testing.T, server *httptest.Server, text string) net.Conn {
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	testenv.OK(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testenv.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	fmt.Fprint(conn, text)
	return conn
}

func TestClientsThatKeepTheServerWaitingGiveWay(t *testing.T) {
	const head = " HTTP/1.1\r\nHost: localhost\r\n"
	for name, text := range map[string]string{
		"silent":      "",
		"idle":        "GET /" + head + "\r\n",
		"slow header": "GET /" + head,
		"slow body":   "POST /read" + head + "Content-Length: 2\r\n\r\nx",
		"unread body": "POST /" + head + "Content-Length: 2\r\n\r\nx",
	} {
		for limit, most := range map[string][2]int{"open": {4, 100}, "waiting": {100, 3}} {
			t.Run(name+"/"+limit, func(t *testing.T) {
				t.Parallel()
				server, evictions := crowded(t, most[0], most[1])
				server.Start()
				busy := dial(t, server, "POST /busy"+head+"Content-Length: 1\r\n\r\nx")
				_, err := busy.Read(make([]byte, 1000))
				testenv.OK(t, err)
				var closed atomic.Int64
				var readers sync.WaitGroup
				t.Cleanup(readers.Wait)
				for range 6 {
					conn := dial(t, server, text)
					readers.Go(func() {
						_, _ = io.Copy(io.Discard, conn)
						closed.Add(1)
					})
				}
				if got := get(&http.Client{Timeout: time.Minute}, server.URL); got != "200 hello" {
					t.Fatal(got)
				}
				testenv.Eventually(t, "those over the limit are closed", func() bool { return closed.Load() >= 3 })
				// An idle client may be asked to leave with its answer instead.
				if name != "idle" && evictions.Load() < 3 {
					t.Errorf("%d evictions were counted", evictions.Load())
				}
				testenv.OK(t, busy.SetDeadline(time.Now().Add(50*time.Millisecond)))
				if _, err := io.Copy(io.Discard, busy); err == nil {
					t.Error("a request under way was cut off")
				}
			})
		}
	}
}

func TestAFullServerAsksItsClientsToLeave(t *testing.T) {
	for most, want := range map[int]bool{1: true, 2: false} {
		server, _ := crowded(t, most, 100)
		server.Start()
		response, err := server.Client().Get(server.URL)
		testenv.OK(t, err)
		testenv.OK(t, response.Body.Close())
		if response.Close != want {
			t.Errorf("with room for %d: Close is %t", most, response.Close)
		}
	}
}

func TestSlowBodiesOnOneHTTP2ConnectionCountEach(t *testing.T) {
	server, evictions := crowded(t, 100, 5)
	server.EnableHTTP2 = true
	server.StartTLS()
	client := server.Client()
	response, err := client.Get(server.URL + "/busy")
	testenv.OK(t, err)
	defer func() { _ = response.Body.Close() }()
	if response.ProtoMajor != 2 {
		t.Fatalf("got %s", response.Proto)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var senders sync.WaitGroup
	defer senders.Wait()
	defer cancel()
	for range 6 {
		body, w := io.Pipe()
		context.AfterFunc(ctx, func() { _ = w.Close() })
		senders.Go(func() {
			if response, err := client.Post(server.URL+"/read", "", body); err == nil {
				_ = response.Body.Close()
			}
		})
	}
	testenv.Eventually(t, "the connection gives way", func() bool { return evictions.Load() > 0 })
}
