package plugin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A host with a SpoolDir keeps its runs there. Without that, a host that restarted
// during an outage would give the flag's own answer, even after a guardrail's stop.

// A savedRun is an entry of the state file, which is a JSON object of them by flag.
type savedRun struct {
	experiment.Run
	// Allocations has each segment's latest allocation.
	Allocations []float64 `json:"allocations"`
	// Closed has the treatments that get no units in a segment's latest stage, for the segments that have any.
	Closed map[int]experiment.ArmSet `json:"closed,omitempty"`
}

// Recall takes on the runs that were saved in SpoolDir, unless Redis has answered.
// Call it when the app can wait no longer. Redis has the last word whenever it
// answers in time, so one that was emptied on purpose starts afresh.
func (c *Client) Recall() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.runs != nil || len(c.saved) == 0 || c.ctx.Err() != nil {
		return
	}
	c.runs = map[string]*Run{}
	for flag, saved := range c.saved {
		c.runs[flag] = c.revive(saved)
	}
	c.config.Logger.Warn("clipsmt: Redis has not answered, so experiments start from their last known state", "experiments", len(c.runs))
	if c.config.OnRecall != nil {
		c.config.OnRecall(slices.Collect(maps.Values(c.runs)))
	}
	// Start a plugin that knows of these runs. This one would start others in their place if Redis came back empty.
	c.child.Replace()
}

// revive gives a saved run a queue. Its units join the latest stage that has the saved allocation
// and closed treatments, because the stage that was open when it was saved may have ended days ago.
func (c *Client) revive(saved savedRun) *Run {
	run := c.newRun(saved.Run)
	for segment, allocation := range saved.Allocations {
		run.queue.Learn([]*wire.OpenStage{{
			Segment: uint32(segment), Stage: uint32(ops.UnknownStage(segment)), Allocation: allocation, Closed: uint32(saved.Closed[segment]),
		}})
	}
	return run
}

// readState returns the saved runs that this release can obey, and an error for any others.
func readState(file spool.StateFile) (runs map[string]savedRun, err error) {
	data, err := file.Read()
	if data == nil || err != nil {
		return nil, err
	}
	var entries map[string]json.RawMessage
	if err := json.Unmarshal(data, &entries); err != nil {
		return nil, err
	}
	runs = map[string]savedRun{}
	for flag, entry := range entries {
		var run savedRun
		_, refusal := (&wire.Run{Json: entry}).Decode()
		if unusable := cmp.Or(refusal, json.Unmarshal(entry, &run)); unusable != nil {
			err = errors.Join(err, fmt.Errorf("the entry of %q: %w", flag, unusable))
		} else if run.Spec.Flag != flag || !run.servable() {
			err = errors.Join(err, fmt.Errorf("the entry of %q is damaged", flag))
		} else {
			runs[flag] = run
		}
	}
	return runs, err
}

// servable reports whether the spec is valid, and each of its segments has a possible stage.
func (r savedRun) servable() bool {
	treatments := r.Spec.TreatmentCount()
	for _, closed := range r.Closed {
		if closed.Has(experiment.Control) || closed>>treatments > 1 || closed.Len() >= treatments {
			return false
		}
	}
	impossible := func(p float64) bool { return p <= 0 || p >= 1 }
	return r.Spec.Validate() == nil && len(r.Allocations) == len(r.Spec.SegmentNames()) && !slices.ContainsFunc(r.Allocations, impossible)
}

// keepState saves the runs after each catalog, and once more when the client ends.
func (c *Client) keepState(file spool.StateFile) {
	var alarm retry.Alarm
	for last := false; !last; {
		select {
		case <-c.adopted:
		case <-c.ctx.Done():
			last = true
		}
		if !isClosed(c.loaded) {
			continue
		}
		data, err := json.Marshal(c.state())
		if err == nil {
			err = file.Write(data)
		}
		if err == nil {
			alarm.Clear()
		} else if alarm.Raise(err.Error()) {
			c.config.Logger.Error("clipsmt: cannot save the experiments' state in SpoolDir, so a restart during an outage would not know it", "error", err)
		}
	}
}

func (c *Client) state() map[string]savedRun {
	c.mu.Lock()
	defer c.mu.Unlock()
	runs := make(map[string]savedRun, len(c.runs))
	for flag, run := range c.runs {
		saved := savedRun{Run: run.Run, Closed: map[int]experiment.ArmSet{}}
		for segment, stage := range run.queue.Known() {
			saved.Allocations = append(saved.Allocations, stage.GetAllocation())
			if closed := stage.ClosedArms(); closed != 0 {
				saved.Closed[segment] = closed
			}
		}
		runs[flag] = saved
	}
	return runs
}
