package plugin

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// This file keeps a client's runs in step with the catalogs that its plugin sends.

// adopt takes on the runs in a catalog, and returns an error that names each run that it refuses.
func (c *Client) adopt(catalog *wire.Catalog) (refused error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer retry.Wake(c.adopted)
	runs := make(map[string]*Run, len(catalog.GetRuns()))
	c.leased = nil
	for _, flag := range catalog.GetUnread() {
		if run := c.lastKnown(flag); run != nil {
			runs[flag] = run
		}
	}
	for _, entry := range catalog.GetRuns() {
		stored, err := entry.Decode()
		flag := stored.Spec.Flag
		if err == nil {
			runs[flag] = c.accept(stored, entry)
			continue
		}
		refused = errors.Join(refused, fmt.Errorf("experiment %q has a newer format (%w), which this app does not read; upgrade its clipsmt library", flag, err))
		if run := c.lastKnown(flag); run != nil {
			runs[flag] = c.halt(run, stored)
		}
	}
	if !isClosed(c.loaded) || !maps.Equal(runs, c.runs) {
		c.replaceRuns(runs)
	}
	return refused
}

// lastKnown returns the run that the host has for a flag, or had before it restarted, or else nil.
func (c *Client) lastKnown(flag string) *Run {
	if saved, ok := c.saved[flag]; ok && c.runs[flag] == nil {
		return c.revive(saved)
	}
	return c.runs[flag]
}

// accept returns the Run for a catalog's entry, and tells its queue the entry's news.
func (c *Client) accept(stored experiment.Run, entry *wire.Run) *Run {
	run := c.runs[stored.Spec.Flag]
	switch {
	case run == nil || run.Salt != stored.Salt:
		run = c.newRun(stored)
	case run.Revision != stored.Revision || !wire.ServeAlike(run.Run, stored): // a failover can make Redis reuse a revision
		run = c.revise(run, stored)
	}
	if action := entry.GetAction(); action != "" {
		run.action.Store(&action)
	}
	run.queue.Learn(entry.GetOpen())
	run.queue.LearnClock(entry.GetClock())
	if entry.GetHigh() > 0 && stored.State == experiment.Running {
		run.queue.Widen(entry.GetLow(), entry.GetHigh())
		run.queue.Unsettle(stored.Dropped())
		c.leased = append(c.leased, run.queue)
	}
	return run
}

// halt returns what the host serves in place of a run that it refuses. Dropping the run
// that it knows would give everyone the flag's own answer, which is usually the treatment.
// So it keeps that run, but enrols nobody under its outdated spec, and still obeys a stop or a drop.
func (c *Client) halt(known *Run, refused experiment.Run) *Run {
	halted := wire.WithEndsOf(known.Run, refused)
	if halted.State == experiment.Running {
		halted.State = experiment.Paused
	}
	if wire.ServeAlike(halted, known.Run) {
		return known
	}
	return c.revise(known, halted)
}

// revise logs a change to a run, and returns the changed run with the same queue.
func (c *Client) revise(old *Run, next experiment.Run) *Run {
	log := c.config.Logger.With("flag", next.Spec.Flag, "run", next.Number)
	log.Info("clipsmt: an experiment changed", "state", next.State)
	if harm := next.StoppedBy; harm != nil && old.StoppedBy == nil {
		log.Error("clipsmt: a guardrail stopped an experiment, which now serves control", "metric", harm.Metric, "reason", harm.Reason)
	}
	for _, d := range next.Drops {
		switch arm, _ := next.Spec.ArmNamed(d.Treatment); {
		case old.Dropped().Has(arm):
		case d.Harm != nil:
			log.Error("clipsmt: a guardrail dropped a treatment, whose units now get control", "treatment", d.Treatment, "metric", d.Harm.Metric, "reason", d.Harm.Reason)
		default:
			log.Info("clipsmt: a treatment was dropped, and its units now get control", "treatment", d.Treatment)
		}
	}
	old.queue.Fit(next.Spec)
	return &Run{next, old.queue, old.action}
}

// replaceRuns makes these the client's runs, and retires the queues that none of them uses.
func (c *Client) replaceRuns(runs map[string]*Run) {
	if c.config.OnRuns != nil {
		c.config.OnRuns(slices.Collect(maps.Values(runs)))
	}
	for flag, old := range c.runs {
		if runs[flag] == nil || runs[flag].queue != old.queue {
			old.queue.Retire()
		}
		if runs[flag] == nil {
			c.config.Logger.Warn("clipsmt: an experiment was deleted, so its flag's own answer is served", "flag", flag)
		}
	}
	if !isClosed(c.loaded) {
		// Other processes' spool files are for a real Redis. Delivering them to the embedded one would lose them.
		if c.config.RedisURL != "" {
			c.queues.DeliverLeftovers()
		}
		close(c.loaded)
	}
	c.runs, c.saved = runs, nil
}

// renew extends the lease of each run with local assignment.
func (c *Client) renew(from time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, q := range c.leased {
		q.Renew(from)
	}
}

// knownRuns returns what a new plugin must be told, so that it starts no rival to a run that Redis has lost.
func (c *Client) knownRuns() (served []*wire.Run, spooled []*wire.RunID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, run := range c.runs {
		if data, err := json.Marshal(run.Run); err == nil { // it came as JSON
			served = append(served, &wire.Run{Json: data, Open: run.queue.Known()})
		}
	}
	// The plugin needs these only before it creates an experiment, and finding them opens every file.
	if len(c.config.Experiments) > 0 {
		spooled = c.queues.SpooledRuns()
	}
	return served, spooled
}
