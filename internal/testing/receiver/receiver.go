// Package receiver gives tests a webhook on loopback.
package receiver

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// Path ends each receiver's URL. It stands for the secret part of a real one.
const Path = "/services/T0/B0/s3cretPath"

// Hang is an answer that never comes.
const Hang = 0

// A Request is one that a receiver has had.
type Request struct {
	Header http.Header
	Body   []byte
	Notice notice.Notice
	At     time.Time
	// Status is what it was answered.
	Status int
}

// A Receiver records the requests that it gets.
type Receiver struct {
	URL string
	t   testing.TB

	mu       sync.Mutex
	requests []Request
}

// Start starts a receiver, until the test ends. answer returns the status for each request, numbered
// from 0, and may set headers. Its calls do not overlap. If it is nil, every answer is 200.
func Start(t testing.TB, answer func(i int, n notice.Notice, h http.Header) int) *Receiver {
	r := &Receiver{t: t}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, in *http.Request) {
		request := Request{Header: in.Header, At: time.Now(), Status: http.StatusOK}
		var err error
		if request.Body, err = io.ReadAll(in.Body); err != nil {
			return // the sender was killed
		}
		if err := json.Unmarshal(request.Body, &request.Notice); err != nil || in.Method != http.MethodPost || in.URL.Path != Path {
			t.Errorf("%s %s: %v: %s", in.Method, in.URL, err, request.Body)
		}
		r.mu.Lock()
		if answer != nil {
			request.Status = answer(len(r.requests), request.Notice, w.Header())
		}
		r.requests = append(r.requests, request)
		r.mu.Unlock()
		if request.Status == Hang {
			<-in.Context().Done()
			return
		}
		// Many servers echo the address in an error.
		http.Error(w, r.URL, request.Status)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	r.URL = server.URL + Path
	return r
}

// Requests returns those so far.
func (r *Receiver) Requests() []Request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

// Taken returns the requests that were answered with 200.
func (r *Receiver) Taken() []Request {
	return slices.DeleteFunc(r.Requests(), func(r Request) bool { return r.Status != http.StatusOK })
}

// Await waits until it has taken n requests, and returns all that it has taken.
func (r *Receiver) Await(n int) []Request {
	r.t.Helper()
	testenv.Eventually(r.t, "the receiver has taken enough notices", func() bool { return len(r.Taken()) >= n })
	return r.Taken()
}

// IDs returns the ID of each request's notice.
func IDs(requests []Request) (ids []string) {
	for _, r := range requests {
		ids = append(ids, r.Notice.ID)
	}
	return ids
}
