// Package embedded runs a Redis inside this process, for trying clipsmt with
// nothing installed. Its data ends with the process.
package embedded

import (
	"crypto/fips140"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
)

// Start returns the server's URL and a function that stops it.
func Start() (url string, stop func(), err error) {
	server := miniredis.NewMiniRedis()
	// Other users of this machine can reach a loopback port.
	password := rand.Text()
	server.RequireAuth(password)
	// The server names scripts by their SHA-1, which FIPS-only mode forbids. Its goroutines inherit this exemption.
	fips140.WithoutEnforcement(func() { err = server.Start() })
	if err != nil {
		return "", nil, fmt.Errorf("start the embedded Redis: %w", err)
	}
	done := make(chan struct{})
	var clock sync.WaitGroup
	clock.Go(func() {
		// miniredis expires keys only when told that time has passed.
		for {
			select {
			case <-time.After(time.Second):
				server.FastForward(time.Second)
			case <-done:
				return
			}
		}
	})
	return "redis://:" + password + "@" + server.Addr(), func() {
		close(done)
		clock.Wait()
		server.Close()
	}, nil
}
