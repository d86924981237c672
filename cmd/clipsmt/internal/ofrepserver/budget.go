package ofrepserver

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"golang.org/x/sync/semaphore"
)

const (
	// A body may take this much memory while it arrives, whatever else does. So
	// slow senders cannot keep an ordinary one out. Package listen bounds their number.
	smallBody = 16 << 10
	// Texts over longText arrive in a room of their own, where they cannot crowd out shorter ones.
	longText = 256 << 10
	// leastWeight is what any request weighs. It covers an answer of that weight too.
	leastWeight = 8 << 10
	// Work over lightWeight is heavy, and waits only behind other heavy work.
	lightWeight = 256 << 10
	// heavyRoom is the weight of heavy work that may be in flight. Work that is
	// heavier still runs alone.
	heavyRoom = 24 << 20
)

// A budget bounds the memory of work in flight. A request takes room for its own
// body first, and then for its answer. They have separate gates, so that no two
// requests can each wait for what the other holds.
type budget struct {
	evaluations, tracks, answers gate
	// strangers is for events whose sender has yet to show the write key. They
	// arrive in rooms of their own, where they cannot crowd out other requests.
	strangers gate
	// patience is how long work waits for room before it is refused.
	patience time.Duration
	// helpers bounds the goroutines with which bulk evaluations wait for Redis.
	helpers *semaphore.Weighted
}

// A gate admits one kind of JSON text.
type gate struct {
	largest shape
	// short and long count the bytes of texts that are not yet decoded.
	short, long *semaphore.Weighted
	// light and heavy count the weight of those that are.
	light, heavy *semaphore.Weighted
	// gunzips says that a text may be compressed. The limits then hold before and after.
	gunzips bool
	// admit, if set, may refuse a text before it takes any room to be decoded.
	admit func(text []byte) error
}

func newBudget() *budget {
	room := semaphore.NewWeighted
	evaluations := gate{largest: largestEvaluation, short: room(12 << 20), long: room(8 << 20), light: room(16 << 20), heavy: room(heavyRoom)}
	// Events wait for Redis. With their own light room they cannot hold up flags in an outage.
	tracks := evaluations
	tracks.largest, tracks.light, tracks.gunzips = largestTrack, room(8<<20), true
	strangers := tracks
	strangers.short, strangers.long = room(8<<20), room(8<<20)
	return &budget{
		evaluations: evaluations,
		tracks:      tracks,
		strangers:   strangers,
		answers:     gate{largest: largestAnswer, short: room(8 << 20), long: room(int64(largestAnswer.bytes)), light: room(8 << 20), heavy: room(heavyRoom)},
		patience:    2 * time.Second,
		helpers:     room(2048),
	}
}

// errBusy is not a 429, after which OpenFeature's Node provider fails every
// evaluation, however small, until Retry-After has passed.
var errBusy = &refusal{status: http.StatusServiceUnavailable, code: openfeature.GeneralCode, retryAfter: "1", limit: "work",
	details: "this server has its limit of work in flight, and did not carry out this request; send it again"}

// A claim is the room that one request holds.
type claim struct {
	*budget
	// held gives each part back.
	held []func()
}

type holding struct {
	room   *semaphore.Weighted
	weight int64
}

func (h holding) release() { h.room.Release(h.weight) }

func (c *claim) release() {
	for _, giveBack := range c.held {
		giveBack()
	}
	c.held = nil
}

// hold waits its turn for room.
func (c *claim) hold(ctx context.Context, g *gate, weight int64) error {
	h := holding{g.light, max(weight, leastWeight)}
	switch {
	case weight > lightWeight:
		h = holding{g.heavy, min(weight, heavyRoom)}
	case weight <= leastWeight && len(c.held) > 0:
		return nil
	}
	if !h.room.TryAcquire(h.weight) {
		ctx, cancel := context.WithTimeout(ctx, c.patience)
		defer cancel()
		if h.room.Acquire(ctx, h.weight) != nil {
			return errBusy
		}
	}
	c.held = append(c.held, h.release)
	if weight > hugeWeight {
		c.held = append(c.held, collectEagerly())
	}
	return nil
}

// read returns a text once there is room to decode it. length is -1 if it is not
// known. An error is a [refusal], or else the reader's own.
func (c *claim) read(ctx context.Context, g *gate, r io.Reader, length int64) ([]byte, error) {
	most := int64(g.largest.bytes)
	if length > most {
		return nil, shape{bytes: g.largest.bytes + 1}.within(g.largest)
	} else if length >= 0 {
		most = length
	}
	// Room is taken as bytes arrive, so that it cannot be held by only declaring a length.
	taken := holding{room: g.short}
	defer func() { taken.release() }()
	// The spare byte shows whether the text ends there.
	text := make([]byte, 0, min(most, 1024)+1)
	for int64(len(text)) <= most {
		if len(text) == cap(text) {
			size := min(2*int64(len(text)-1), most)
			if size > smallBody {
				taken.release()
				if taken = (holding{room: g.short}); max(size, length) > longText {
					taken.room = g.long
				}
				if !taken.room.TryAcquire(size) {
					return nil, errBusy
				}
				taken.weight = size
				// A long text leaves garbage as it grows, even if it is then refused.
				if (shape{bytes: int(size)}).weight() > hugeWeight {
					defer collectEagerly()()
				}
			}
			text = append(make([]byte, 0, size+1), text...)
		}
		n, err := r.Read(text[len(text):cap(text)])
		text = text[:len(text)+n]
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	// No JSON begins as gzip does, so the bytes are a surer sign than Content-Encoding.
	if g.gunzips && bytes.HasPrefix(text, []byte("\x1f\x8b")) && len(text) <= g.largest.bytes {
		return c.gunzip(ctx, *g, text)
	}
	s := shapeOf(text)
	if err := s.within(g.largest); err != nil {
		return nil, err
	}
	text = bytes.TrimSpace(text)
	if g.admit != nil {
		if err := g.admit(text); err != nil {
			return nil, err
		}
	}
	return text, c.hold(ctx, g, s.weight())
}

// gunzip is read for a compressed text. All of that has arrived, so a slow sender holds no decompressor.
func (c *claim) gunzip(ctx context.Context, g gate, compressed []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	g.gunzips = false
	return c.read(ctx, &g, r, -1)
}

// readBody is read for a client's request.
func (c *claim) readBody(w http.ResponseWriter, r *http.Request, g *gate) ([]byte, error) {
	body, err := c.read(r.Context(), g, r.Body, r.ContentLength)
	refused, isRefusal := errors.AsType[*refusal](err)
	switch {
	case err == nil:
		return body, nil
	case !isRefusal:
		return nil, badRequest(openfeature.ParseErrorCode, "the body could not be read: %v", err)
	case refused == errBusy:
		// A client that is still sending would see a broken connection, and not the refusal.
		_, _ = io.CopyN(io.Discard, r.Body, int64(g.largest.bytes))
	case refused.status == http.StatusRequestEntityTooLarge:
		// Otherwise net/http reads on, to use the connection again.
		w.Header().Set("Connection", "close")
	}
	return nil, err
}
