package queue

import (
	"strconv"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

func TestALeaseNeverAgainSettlesAPickThatWasDroppedOrClosed(t *testing.T) {
	q := &Queue{known: []*wire.OpenStage{{Allocation: 0.5}}}
	q.Widen(0.5, 0.5)
	q.Unsettle(experiment.ArmSet(0).With(1))
	q.Learn([]*wire.OpenStage{{Allocation: 0.5, Closed: 1 << 3}})
	// A failover loses both.
	q.Unsettle(0)
	q.Learn([]*wire.OpenStage{{Allocation: 0.5}})
	now := time.Now()
	q.Renew(now)
	for i := range 100 {
		u := experiment.Identify("salt", strconv.Itoa(i))
		if arm := u.ArmAmong(0.5, 4, 0); q.lease.settles(u, 4, now) != (arm != 1 && arm != 3) {
			t.Errorf("the lease is wrong about unit %d, whose first arm is %d", i, arm)
		}
	}
}

func TestWhatALeaseSettles(t *testing.T) {
	now := time.Now().Round(0)
	for _, c := range []struct {
		name       string
		from, at   time.Duration
		draw       float64
		allocation float64
		want       bool
	}{
		{"below the range", 0, 0, 0.49, 0.5, true},
		{"at its low end", 0, 0, 0.5, 0.5, false},
		{"at its high end", 0, 0, 0.6, 0.5, true},
		{"below a stage that the host has heard of since", 0, 0, 0.65, 0.7, false},
		{"after the lease", 0, ops.Lease + time.Millisecond, 0.1, 0.5, false},
		{"renewed by news that waited out a freeze", -time.Minute, 0, 0.1, 0.5, false},
		{"renewed before the clock stepped back", time.Minute, 0, 0.1, 0.5, false},
	} {
		q := &Queue{known: []*wire.OpenStage{{Allocation: 0.5}}}
		q.Widen(0.5, 0.6)
		q.Widen(0.5, 0.5) // as after a failover
		q.Learn([]*wire.OpenStage{{Stage: 1, Allocation: c.allocation}})
		q.Renew(now.Add(c.from))
		// This time has only the wall clock, as if the other had stood still.
		if got := q.lease.settles(experiment.Unit{Draw: c.draw}, 1, now.Add(c.at)); got != c.want {
			t.Errorf("%s: got %t", c.name, got)
		}
	}
}
