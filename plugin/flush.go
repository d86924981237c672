package plugin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/queue"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/report"
)

// A LossError counts enrolments and events that will never reach Redis.
type LossError struct{ Lost int64 }

func (e *LossError) Error() string {
	return fmt.Sprintf("%d enrolments and events were lost before they reached Redis", e.Lost)
}

var errClosed = errors.New("the provider was shut down")

// Flush waits until all that was queued is in Redis, and the published reports
// are current. It returns a [LossError] for writes lost since the last Flush, and
// an error if the spool has other processes' writes for a run that Redis has lost.
func (c *Client) Flush(ctx context.Context) error {
	if err := c.await(ctx, c.loaded); err != nil {
		return err
	}
	// Send this host's writes now, so that they do not wait for other processes' spool files.
	c.queues.Rest()
	c.queues.Pending(everyQueue)
	leftovers := c.queues.CatchUp()
	if err := c.await(ctx, leftovers.Done); err != nil {
		return err
	}
	if err := c.drain(ctx, everyQueue); err != nil {
		return err
	}
	if err := c.publishAll(ctx); err != nil {
		return err
	}
	dropped := c.queues.Dropped()
	if lost := dropped - c.flushedDrops.Swap(dropped); lost > 0 {
		return errors.Join(&LossError{lost}, leftovers.Kept)
	}
	return leftovers.Kept
}

// Sync calls write, and waits until all that it queued is in Redis. It returns a
// [LossError] if those runs lost any write meanwhile, since that may be one of them.
func (c *Client) Sync(ctx context.Context, write func()) error {
	if err := c.await(ctx, c.loaded); err != nil {
		return err
	}
	used := c.queues.UsedBy(write)
	if used.Lost() == 0 {
		if err := c.drainOnce(ctx, used.Has); err != nil {
			return err
		}
	}
	if lost := used.Lost(); lost > 0 {
		return &LossError{lost}
	}
	return nil
}

func everyQueue(*queue.Queue) bool { return true }

// drain waits until Redis has all that is in the wanted queues.
func (c *Client) drain(ctx context.Context, wanted func(*queue.Queue) bool) error {
	if err := c.drainOnce(ctx, wanted); err != nil {
		return err
	}
	// A receipt may show that a unit was served the wrong arm. That count needs another batch.
	return c.drainOnce(ctx, wanted)
}

func (c *Client) drainOnce(ctx context.Context, wanted func(*queue.Queue) bool) error {
	for _, delivered := range c.queues.Pending(wanted) {
		if err := c.await(ctx, delivered); err != nil {
			return err
		}
	}
	return nil
}

// await waits for done, which may be nil for nothing.
func (c *Client) await(ctx context.Context, done <-chan struct{}) error {
	if done == nil || isClosed(done) {
		return nil
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return errors.Join(ctx.Err(), c.Err())
	case <-c.ctx.Done():
		return errClosed
	}
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

func (c *Client) publishAll(ctx context.Context) error {
	var reports errgroup.Group
	reports.SetLimit(16)
	for flag, written := range c.queues.Written() {
		reports.Go(func() error { return c.publish(ctx, &wire.Flag{Flag: flag, Unwritten: !written}) })
	}
	return reports.Wait()
}

// publish brings a flag's report up to date, trying again until ctx ends.
func (c *Client) publish(ctx context.Context, flag *wire.Flag) error {
	for delay := retry.Backoff(10*time.Millisecond, time.Second); c.ctx.Err() == nil; {
		err := child.ErrNotRunning
		if conn := c.child.Conn(); conn != nil {
			_, err = conn.Publish(ctx, flag)
		}
		if err == nil || status.Code(err) == codes.NotFound {
			return nil
		}
		if !retry.Sleep(ctx, delay.NextBackOff()) {
			return fmt.Errorf("publish the report of %q: %s: %w", flag.GetFlag(), status.Convert(err).Message(), ctx.Err())
		}
	}
	return errClosed
}

// ErrNoExperiment means that a flag has no experiment.
var ErrNoExperiment = errors.New("no experiment")

// Report returns the report of a flag's current run, from what Redis has now.
func (c *Client) Report(ctx context.Context, flag string) (r report.Report, err error) {
	conn := c.child.Conn()
	if conn == nil {
		return r, errors.Join(child.ErrNotRunning, c.Err())
	}
	reply, err := conn.Report(ctx, &wire.Flag{Flag: flag})
	switch {
	case status.Code(err) == codes.NotFound:
		return r, fmt.Errorf("flag %q has %w", flag, ErrNoExperiment)
	case err != nil:
		return r, errors.Join(fmt.Errorf("report of %q: %s", flag, status.Convert(err).Message()), ctx.Err())
	}
	err = json.Unmarshal(reply.GetJson(), &r)
	return r, err
}

// Close delivers what it can until ctx ends, spools the rest, and ends the
// plugin. It returns a [LossError] for all that was lost since Start.
func (c *Client) Close(ctx context.Context) error {
	c.deliverLast(ctx)
	cause := c.Err()
	c.mu.Lock() // a Recall must not add queues once they are closed
	c.stop()
	c.mu.Unlock()
	c.workers.Wait()
	cause = errors.Join(cause, c.queues.Close())
	if c.config.RedisURL == "" && c.config.SpoolDir != "" {
		_ = os.RemoveAll(c.config.SpoolDir) // its run has ended with the embedded Redis
	}
	if lost := c.queues.Dropped() + c.queues.Queued(); lost > 0 {
		return errors.Join(&LossError{lost}, cause)
	}
	return nil
}

// spooledPatience is how long a shutdown waits for Redis during a fault, if it can spool the writes instead.
const spooledPatience = 250 * time.Millisecond

// deliverLast delivers what is worth waiting for at a shutdown.
func (c *Client) deliverLast(ctx context.Context) {
	wanted := everyQueue
	switch {
	case c.Err() == nil:
	case c.config.SpoolDir != "":
		// The spool will take the writes, so wait only briefly, and only for the runs that the fault has spared.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, spooledPatience)
		defer cancel()
		wanted = (*queue.Queue).Healthy
	case c.queues.Queued()+c.queues.Dropped() == 0:
		// No write is waiting and none was lost. Health counters alone are not worth waiting out a fault.
		return
	}
	c.queues.Rest()
	if c.drain(ctx, wanted) != nil || c.Err() != nil {
		return
	}
	var dismissal sync.WaitGroup
	dismissal.Go(func() { c.queues.Dismiss(ctx) })
	_ = c.publishAll(ctx) // if this fails, another host or the next start publishes them
	dismissal.Wait()
}
