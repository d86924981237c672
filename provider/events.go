package provider

import (
	"sync"

	"github.com/open-feature/go-sdk/openfeature"
)

// eventBuffer is how many events wait for a reader before the oldest go.
const eventBuffer = 1024

// EventChannel returns the existing provider's events, always on one channel.
// It adds none: our own faults must not change the state of every flag.
func (p *Provider) EventChannel() <-chan openfeature.Event { return p.events }

// forwardEvents drains the existing provider even when nobody reads our
// channel, because some, such as flagd's, stop applying updates otherwise.
func (p *Provider) forwardEvents() (stop func()) {
	source, ok := p.existing.(openfeature.EventHandler)
	if !ok {
		return func() {}
	}
	done := make(chan struct{})
	var forwarder sync.WaitGroup
	forwarder.Go(func() {
		for {
			select {
			case <-done:
				return
			case event, open := <-source.EventChannel():
				if !open {
					return
				}
				if len(p.events) == cap(p.events) {
					select {
					case <-p.events:
					default:
					}
				}
				p.events <- event // this is the only sender, so there is room
			}
		}
	})
	return func() {
		close(done)
		forwarder.Wait()
	}
}
