package store

import (
	"context"
	"errors"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

// Publish is [Store.PublishWith] for a report alone.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Publish(ctx context.Context, t experiment.Tally, report []byte) error {
	return s.PublishWith(ctx, t, report, "", nil)
}

// PublishWith stores the JSON report of a tally where redis-cli can read it, with the
// tally's plan, the report's action unless that is empty, and those notices that are new.
// It does nothing if a later report is there, or if the run is not the current one. Under local
// assignment a plan goes only as far as every host knows that it may, and hosts are told of the rest.
//
// The tally's FirstDecision must be the report's. It is recorded unless the run has
// one already, even if the run is not the current one or a later report is there.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) PublishWith(ctx context.Context, t experiment.Tally, report []byte, action string, notices []notice.Notice) error {
	plan := Plan{Units: t.Counters.Forgotten, Allocations: t.Plan()}
	for _, stage := range t.Stages {
		plan.Units += stage.Metrics[0].Units()
	}
	var wider experiment.Range
	if t.Run.Spec.Assignment == experiment.Local {
		wider = confine(t, plan.Allocations)
	}
	first, err := formatFirstDecision(t.FirstDecision)
	if err != nil {
		return err
	}
	flag, begins := t.Run.Spec.Flag, ""
	if t.Run.Course != nil && traffic.InUse(&t) {
		begins = "1"
	}
	r, err := s.run(ctx, publishScript, flag, itoa(t.Run.Number), t.Run.Salt, itoa(t.Version), action, formatNotices(notices...), begins, string(report), plan.format(), first)
	if err != nil {
		return err
	}
	if r.int() == newAction {
		err = s.announce(ctx, flag)
	}
	if wider != (experiment.Range{}) {
		err = errors.Join(err, s.widen(ctx, t.Run, wider))
	}
	return err
}

// newAction is what lua/publish.lua returns if it has changed the run's action.
const newAction = 2

// Lease gives holder the turn to publish a flag's reports for a while, unless another
// has it. Taking turns only spares work: anyone may call [Store.Publish] at any time.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Lease(ctx context.Context, flag, holder string, d time.Duration) (bool, error) {
	r, err := s.run(ctx, turnScript, flag, holder, itoa(d.Milliseconds()))
	return r.int() == 1, err
}
