package listen

import (
	"container/list"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxConnections = 16_384
	// maxWaiting bounds the clients that are idle, or have yet to finish a request.
	maxWaiting = 2048
	// grace spares a client whose request is there, but has not been read yet.
	grace = 500 * time.Millisecond
	// plentyOfFiles is more than any of the limits needs.
	plentyOfFiles = 1 << 20
)

// A crowd bounds a server's connections. When it is full, the client that has kept
// the server waiting longest gives way. Otherwise idle and slow clients could take
// all the memory or all the files, and nobody else would be answered.
type crowd struct {
	mostOpen, mostWaiting int
	evicted               func()

	mu   sync.Mutex
	open int
	// queue has a waiter for each of places, oldest first.
	queue  list.List
	places map[wait]*list.Element
}

// A wait is for a connection's next request or, under HTTP/2, for the body of one of its many.
type wait struct {
	conn    net.Conn
	request *http.Request
}

type waiter struct {
	wait
	since time.Time
}

func newCrowd(mostOpen, mostWaiting int, evicted func()) *crowd {
	return &crowd{mostOpen: mostOpen, mostWaiting: mostWaiting, evicted: evicted, places: map[wait]*list.Element{}}
}

func (c *crowd) begin(w wait) {
	c.end(w)
	c.mu.Lock()
	c.places[w] = c.queue.PushBack(waiter{w, time.Now()})
	over := c.queue.Len() > c.mostWaiting
	c.mu.Unlock()
	if over {
		c.evict(0)
	}
}

func (c *crowd) end(w wait) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if place := c.places[w]; place != nil {
		c.queue.Remove(place)
		delete(c.places, w)
	}
}

func (c *crowd) full() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.open >= c.mostOpen || c.queue.Len() >= c.mostWaiting
}

// evict closes the connection that has been waited for longest, if it is at least that long.
func (c *crowd) evict(least time.Duration) bool {
	c.mu.Lock()
	first := c.queue.Front()
	if first == nil || time.Since(first.Value.(waiter).since) < least {
		c.mu.Unlock()
		return false
	}
	w := c.queue.Remove(first).(waiter).wait
	delete(c.places, w)
	c.mu.Unlock()
	conn := w.conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // TLS would wait to say goodbye
	}
	if conn.Close() == nil && c.evicted != nil {
		c.evicted()
	}
	return true
}

// track is the server's ConnState.
func (c *crowd) track(conn net.Conn, state http.ConnState) {
	if state == http.StateNew || state == http.StateIdle {
		c.begin(wait{conn: conn})
	} else {
		c.end(wait{conn: conn})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch state {
	case http.StateNew:
		c.open++
	case http.StateClosed, http.StateHijacked:
		c.open--
	}
}

type connKey struct{}

// withConn is the server's ConnContext.
func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// watch counts a request as waited for until its body has arrived.
func (c *crowd) watch(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c.full() {
			// Clients that are never idle for long would otherwise keep their places for good.
			w.Header().Set("Connection", "close")
		}
		if r.ContentLength != 0 {
			// Under HTTP/1 the wait may outlast the handler, since net/http reads what that leaves.
			body := wait{conn: r.Context().Value(connKey{}).(net.Conn)}
			if r.ProtoMajor > 1 {
				body.request = r
				defer c.end(body)
			}
			c.begin(body)
			// The server goes by the type of its own request's body, so the handler gets a copy.
			r = r.WithContext(r.Context())
			r.Body = watchedBody{r.Body, func() { c.end(body) }}
		}
		next.ServeHTTP(w, r)
	})
}

type watchedBody struct {
	io.ReadCloser
	arrived func()
}

func (b watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == io.EOF {
		b.arrived()
	}
	return n, err
}

// admit returns a listener that makes room for each connection. While it cannot,
// the others wait in the system's backlog.
func (c *crowd) admit(l net.Listener) net.Listener { return &door{Listener: l, crowd: c} }

type door struct {
	net.Listener
	crowd  *crowd
	closed atomic.Bool
}

func (d *door) Accept() (net.Conn, error) {
	conn, err := d.Listener.Accept()
	for err == nil && d.crowd.full() && !d.crowd.evict(grace) && !d.closed.Load() {
		time.Sleep(time.Millisecond)
	}
	return conn, err
}

func (d *door) Close() error {
	d.closed.Store(true)
	return d.Listener.Close()
}
