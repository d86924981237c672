package provider

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
)

// startPatience bounds the wait for a plugin that neither starts nor fails.
const startPatience = 5 * time.Second

// Init is InitWithContext without a deadline.
func (p *Provider) Init(evalCtx openfeature.EvaluationContext) error {
	return p.InitWithContext(context.Background(), evalCtx)
}

// InitWithContext starts the plugin, waits briefly for the experiments, and
// initializes the existing provider. Only that provider can make it fail: if
// the plugin or Redis is down, flags are served and experiments join in later.
// Repeated calls do nothing more, and one after Shutdown starts afresh.
func (p *Provider) InitWithContext(ctx context.Context, evalCtx openfeature.EvaluationContext) error {
	p.initializing.Lock()
	defer p.initializing.Unlock()
	h := p.start()
	if h.initialized {
		return nil
	}
	// Wait for the experiments before starting the existing provider. Otherwise a unit
	// in control could get the flag's own answer, which is usually the treatment.
	patience := startPatience
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)/2)
	}
	select {
	case <-h.client.Started():
	case <-time.After(patience):
	case <-ctx.Done():
	case <-h.stopping:
		return errors.New("clipsmt: the provider was shut down while it started")
	}
	h.stopWaiting(p.config.Logger)
	var err error
	switch existing := p.existing.(type) {
	case openfeature.ContextAwareStateHandler:
		err = existing.InitWithContext(ctx, evalCtx)
	case openfeature.StateHandler:
		err = existing.Init(evalCtx)
	}
	h.initialized = err == nil
	return err
}

func (p *Provider) start() *host {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.host.Load() == nil {
		p.host.Store(p.newHost())
		p.shutDown = false
	}
	return p.host.Load()
}

// Shutdown is ShutdownWithContext, logging its error.
func (p *Provider) Shutdown() { _ = p.ShutdownWithContext(context.Background()) }

// ShutdownWithContext delivers or spools queued writes, ends the plugin, and
// shuts the existing provider down. It waits until ctx ends or
// [Options.ShutdownTimeout] passes. A [LossError] counts every write that was
// lost since Init. Repeated calls do nothing more.
func (p *Provider) ShutdownWithContext(ctx context.Context) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.shutDown {
		return nil
	}
	p.shutDown = true
	ctx, cancel := context.WithTimeout(ctx, p.options.ShutdownTimeout)
	defer cancel()

	existing := make(chan error, 1)
	go func() { existing <- p.shutdownExisting(ctx) }()
	var err error
	h := p.host.Load()
	if h != nil {
		err = h.close(ctx)
		p.host.Store(nil)
		// Keep draining the existing provider's events until it has shut down, or it may block on sending one.
		defer h.stopForwarding()
	}
	select {
	case failure := <-existing:
		err = errors.Join(err, failure)
	case <-ctx.Done():
		// Our own writes may have used up the time, so give the existing provider a moment before blaming it.
		select {
		case failure := <-existing:
			err = errors.Join(err, failure)
		case <-time.After(100 * time.Millisecond):
			err = errors.Join(err, fmt.Errorf("the existing provider is still shutting down: %w", ctx.Err()))
		}
	}
	if err != nil {
		// OpenFeature discards this error in most of the ways that it calls us.
		p.config.Logger.Error("clipsmt: shutdown", "error", err)
		return fmt.Errorf("clipsmt: %w", err)
	}
	return nil
}

func (p *Provider) shutdownExisting(ctx context.Context) error {
	switch existing := p.existing.(type) {
	case openfeature.ContextAwareStateHandler:
		return existing.ShutdownWithContext(ctx)
	case openfeature.StateHandler:
		existing.Shutdown()
	}
	return nil
}
