package ofrepserver

import (
	"context"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// A feed follows the changes to one selection of flags for all its clients. If
// each followed them itself, each would take a connection to the upstream.
type feed struct {
	// clients is guarded by the mutex of [streams].
	clients int
	stop    func()

	mu sync.Mutex
	// latest is the data of the last event, if there has been one.
	latest string
	// changed is closed at the next event.
	changed chan struct{}
}

// A follower passes on the data of each event, and returns if it can no longer tell.
type follower func(ctx context.Context, changed func(data string))

// startFeed outlasts the source's failures, so that clients' streams stay open through them.
func startFeed(follow follower) *feed {
	f := &feed{changed: make(chan struct{})}
	ctx, cancel := context.WithCancel(context.Background())
	var following sync.WaitGroup
	following.Go(func() {
		for pause := backoff.NewExponentialBackOff(); ctx.Err() == nil; {
			began := time.Now()
			follow(ctx, f.publish)
			if time.Since(began) > pause.MaxInterval {
				pause.Reset()
			}
			select {
			case <-time.After(pause.NextBackOff()):
			case <-ctx.Done():
			}
		}
	})
	f.stop = func() {
		cancel()
		following.Wait()
	}
	return f
}

// publish waits for no client. One that is behind needs only the last event.
func (f *feed) publish(data string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	close(f.changed)
	f.latest, f.changed = data, make(chan struct{})
}

func (f *feed) last() (data string, changed <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.latest, f.changed
}
