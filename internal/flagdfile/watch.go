package flagdfile

import (
	"bytes"
	"context"
	"maps"
	"os"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
)

const (
	// Polling, unlike notification, follows symbolic links and network mounts.
	pollInterval = 200 * time.Millisecond
	// A file may change twice within one tick of its file system's clock.
	coarsestClock = 2 * time.Second
)

// EventChannel reports changed flags, and a broken file as stale. Events that
// nobody reads are dropped, so that they never hold up a kill switch.
func (f *File) EventChannel() <-chan openfeature.Event { return f.events }

// Init starts to follow the file.
func (f *File) Init(openfeature.EvaluationContext) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.stop == nil {
		ctx, cancel := context.WithCancel(context.Background())
		var watcher sync.WaitGroup
		watcher.Go(func() { f.watch(ctx) })
		f.stop = func() { cancel(); watcher.Wait() }
	}
	return nil
}

// Shutdown stops following the file.
func (f *File) Shutdown() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.stop != nil {
		f.stop()
		f.stop = nil
	}
}

func (f *File) watch(ctx context.Context) {
	var seen os.FileInfo
	for tick := time.Tick(pollInterval); ; {
		now, err := os.Stat(f.path)
		if err != nil || f.fault != "" || !os.SameFile(seen, now) || now.Size() != seen.Size() ||
			!now.ModTime().Equal(seen.ModTime()) || time.Since(now.ModTime()) < coarsestClock {
			f.reload()
		}
		seen = now
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (f *File) reload() {
	doc, err := Read(f.path)
	if err != nil {
		f.loaded = nil
		f.broke(err)
		return
	}
	if bytes.Equal(doc.JSON, f.loaded) {
		return
	}
	f.loaded = doc.JSON
	before := f.contents.Load()
	if err := f.load(doc); err != nil {
		f.broke(err)
		return
	}
	if f.fault != "" {
		f.fault = ""
		f.log.Info("clipsmt: the flag file is good again", "file", f.path)
		f.emit(openfeature.ProviderReady, openfeature.ProviderEventDetails{})
	}
	after := f.contents.Load()
	var changed []string
	for _, key := range slices.AppendSeq(slices.Collect(maps.Keys(before.byKey)), maps.Keys(after.byKey)) {
		if !reflect.DeepEqual(before.selected(key, f.own), after.selected(key, f.own)) {
			changed = append(changed, key)
		}
	}
	if len(changed) > 0 {
		f.emit(openfeature.ProviderConfigChange, openfeature.ProviderEventDetails{FlagChanges: distinct(changed)})
	}
}

func (f *File) broke(err error) {
	if f.fault != err.Error() {
		f.fault = err.Error()
		f.log.Error("clipsmt: the last good flags stay in force", "error", err)
		f.emit(openfeature.ProviderStale, openfeature.ProviderEventDetails{Message: f.fault})
	}
}

func (f *File) emit(kind openfeature.EventType, details openfeature.ProviderEventDetails) {
	select {
	case f.events <- openfeature.Event{ProviderName: name, EventType: kind, ProviderEventDetails: details}:
	default:
	}
}
