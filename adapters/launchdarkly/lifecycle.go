package launchdarkly

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/launchdarkly/go-server-sdk/v7/interfaces"
	"github.com/open-feature/go-sdk/openfeature"
)

// startPatience bounds the wait for the client's first flags. If they come
// later, an event makes the provider ready then.
const startPatience = 10 * time.Second

func (f *flags) EventChannel() <-chan openfeature.Event { return f.events }

func (f *flags) Init(evalCtx openfeature.EvaluationContext) error {
	return f.InitWithContext(context.Background(), evalCtx)
}

func (f *flags) InitWithContext(ctx context.Context, _ openfeature.EvaluationContext) error {
	f.mu.Lock()
	if f.stop == nil {
		f.stop = f.forwardEvents()
	}
	f.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	for tick := time.Tick(10 * time.Millisecond); ; {
		status := f.client.GetDataSourceStatusProvider().GetStatus()
		switch {
		case f.client.Initialized():
			return nil
		case status.State == interfaces.DataSourceStateOff || ctx.Err() != nil:
			return fmt.Errorf("the LaunchDarkly client has no flags: %s", describe(status))
		}
		<-tick
	}
}

func (f *flags) Shutdown() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.stop != nil {
		f.stop()
		f.stop = nil
	}
}

func (f *flags) ShutdownWithContext(context.Context) error {
	f.Shutdown()
	return nil
}

func (f *flags) forwardEvents() (stop func()) {
	tracker, source := f.client.GetFlagTracker(), f.client.GetDataSourceStatusProvider()
	changes, statuses := tracker.AddFlagChangeListener(), source.AddStatusListener()
	done := make(chan struct{})
	send := func(kind openfeature.EventType, details openfeature.ProviderEventDetails) {
		select {
		case f.events <- openfeature.Event{ProviderName: name, EventType: kind, ProviderEventDetails: details}:
		case <-done:
		}
	}
	// Both read until their channels close: the SDK sends while holding the lock
	// that removing a listener needs.
	var forwarders sync.WaitGroup
	forwarders.Go(func() {
		for change := range changes {
			send(openfeature.ProviderConfigChange, openfeature.ProviderEventDetails{FlagChanges: []string{change.Key}})
		}
	})
	forwarders.Go(func() {
		for status := range statuses {
			if kind, ok := eventTypes[status.State]; ok {
				send(kind, openfeature.ProviderEventDetails{Message: describe(status)})
			}
		}
	})
	return func() {
		close(done)
		tracker.RemoveFlagChangeListener(changes)
		source.RemoveStatusListener(statuses)
		forwarders.Wait()
	}
}

// No state is fatal, since OpenFeature would then stop serving the last known flags.
var eventTypes = map[interfaces.DataSourceState]openfeature.EventType{
	interfaces.DataSourceStateValid:       openfeature.ProviderReady,
	interfaces.DataSourceStateInterrupted: openfeature.ProviderStale,
	interfaces.DataSourceStateOff:         openfeature.ProviderError,
}

func describe(status interfaces.DataSourceStatus) string {
	text := "its data source is " + string(status.State)
	if status.State != interfaces.DataSourceStateValid && status.LastError.Kind != "" {
		text += " after " + status.LastError.String()
	}
	return text
}
