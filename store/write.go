package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Batch is enrolments and events that are applied together, exactly once.
type Batch struct {
	// Writer names a sender, whose batches must arrive in order of Sequence,
	// from 1. One that is not beyond the last applied changes nothing.
	Writer   string
	Sequence uint64
	// Follows, unless 0, is an earlier batch that may still be on its way. If this
	// one overtakes it, nothing changes, and the error is [ErrEarly].
	Follows uint64
	Ops     ops.List
	// Counters adds to the run's health counters, by their JSON names.
	Counters map[string]int64
	// Deadline is when the sender stops waiting and serves each enrolment its
	// known arm. From then on units enrol in the stage that they were served from.
	// Under local assignment they always do.
	Deadline time.Time
	// ClockOffset is Redis's clock minus the sender's.
	ClockOffset time.Duration
	// Allocations has, for each segment, the allocation that a new stage takes.
	// Under local assignment it takes the published plan's instead.
	Allocations []float64
	// Known has the allocations of the stages that the enrolments name as known.
	// If Redis has lost one of those, its units join a stage with the same allocation.
	Known map[int]float64
	// KnownClosed has the closed treatments of those stages, for those that have any.
	KnownClosed map[int]experiment.ArmSet
	// Runs is the number of runs that share the room for held events, if over 1.
	Runs int
	// Prompt says that no fault has delayed the batch, however old its events are.
	Prompt bool
	// Busy says that the writer will soon send another batch, unless it is killed or cut off.
	Busy bool
}

// ErrEarly means that a batch reached Redis before the one that it follows.
var ErrEarly = errors.New("a batch overtook the one before it")

// heldGrace is how long a run with local assignment holds an event, whatever the
// limit. It leaves time for the host that has the enrolment to replace its plugin.
const heldGrace = 10 * time.Second

// heldLimits say how many events a run holds. One takes about 100 bytes.
type heldLimits struct {
	// backlog applies in place of ordinary while hosts deliver what a fault has delayed.
	ordinary, backlog int
	// Up to most events are held for grace, whatever those limits.
	grace time.Duration
	most  int
}

func (b Batch) heldLimits(spec *experiment.Spec) heldLimits {
	const (
		ordinaryInAll, ordinaryInOne, leastInOne = 200_000, 20_000, 100
		backlogInAll, backlogInOne               = 2_000_000, 400_000
	)
	runs := max(b.Runs, 1)
	limits := heldLimits{ordinary: max(min(ordinaryInAll/runs, ordinaryInOne), leastInOne), backlog: max(min(backlogInAll/runs, backlogInOne), leastInOne)}
	if spec.Assignment == experiment.Local {
		// This limit is each run's own. Redis's speed bounds how many all of them get in so short a time.
		limits.grace, limits.most = heldGrace, backlogInOne
	}
	return limits
}

// settings returns the arguments that lua/batch.lua reads.
func (b Batch) settings(spec *experiment.Spec) (_ []string, err error) {
	var lease time.Duration
	if spec.Assignment == experiment.Local {
		lease = ops.Lease
	}
	numbers := fmt.Sprintf("%d %d %t %t %d %d %d %d %d", b.Sequence, b.Follows, b.Prompt, b.Busy, b.ClockOffset.Milliseconds(),
		b.Deadline.UnixMilli(), lease.Milliseconds(), spec.MaxStageAge().Milliseconds(), largestStage(spec))
	limits := b.heldLimits(spec)
	held := fmt.Sprintf("%d %d %d %d", limits.ordinary, limits.backlog, limits.grace.Milliseconds(), limits.most)
	var plan, known string
	for _, p := range b.Allocations {
		plan, err = plan+" "+ftoa(p), cmp.Or(err, checkAllocation(p))
	}
	for stage, p := range b.Known {
		known, err = known+" "+itoa(stage)+"="+ftoa(p)+"/"+itoa(int(b.KnownClosed[stage])), cmp.Or(err, checkAllocation(p))
		if !soundClosed(b.KnownClosed[stage], spec.TreatmentCount()) {
			err = fmt.Errorf("stage %d cannot have closed the arms %08b", stage, b.KnownClosed[stage])
		}
	}
	return []string{b.Writer, numbers, plan, known, held}, err
}

// A Place is where a unit is enrolled. The zero Place is none.
type Place struct {
	Enrolled   bool
	Arm        experiment.Arm
	Stage      int
	Allocation float64
}

// A Receipt is the result of a batch.
type Receipt struct {
	// Places has an entry for each of the batch's enrolments.
	Places []Place
	// Revision is the run's, which tells a writer that its copy is out of date.
	Revision int64
	Progress
}

// A Target is a run with what every write to it needs, so that this is worked out only once.
//
// Deprecated: Only clipsmt's own packages need this.
type Target struct {
	Run    experiment.Run
	layout *layout
	args   []string
	err    error
}

// TargetOf returns a run's target.
//
// Deprecated: Only clipsmt's own packages need this.
func TargetOf(run experiment.Run) *Target {
	t := &Target{Run: run, layout: layoutOf(run)}
	t.args, t.err = t.layout.args(run)
	return t
}

// Write is [Store.WriteTo] for a single batch.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Write(ctx context.Context, run experiment.Run, b Batch) (Receipt, error) {
	return s.WriteTo(ctx, TargetOf(run), b)
}

// WriteTo applies a batch. It returns ErrNotFound if Redis lacks the run, and
// [Store.Locate] then says why.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) WriteTo(ctx context.Context, t *Target, b Batch) (Receipt, error) {
	// A script that fails midway is not rolled back.
	run, l := t.Run, t.layout
	if len(b.Allocations) != l.segments {
		return Receipt{}, fmt.Errorf("%d allocations for %d segments", len(b.Allocations), l.segments)
	}
	settings, err := b.settings(&run.Spec)
	if err = cmp.Or(t.err, err); err != nil {
		return Receipt{}, err
	}
	args := slices.Concat(t.args, settings, []string{string(b.Ops)})
	for name, n := range b.Counters {
		args = append(args, name, itoa(n))
	}
	r, err := s.run(ctx, writeScript, run.Spec.Flag, args...)
	switch {
	case err != nil:
		return Receipt{}, err
	case r.int() == 1:
		return Receipt{}, ErrEarly
	case r.len() == 0:
		return Receipt{}, gone(run)
	}
	return l.parseReceipt(r, run.Spec)
}

// largestStage keeps the backlog of an outage from making one stage so large that
// a run's decision would leave out much of its horizon with it.
func largestStage(spec *experiment.Spec) int64 {
	if spec.Horizon == 0 {
		return math.MaxInt64
	}
	return neyman.StageSize(spec.Horizon)
}

func checkAllocation(p float64) error {
	if !(p > 0 && p < 1) {
		return fmt.Errorf("allocation %v is not between 0 and 1", p)
	}
	return nil
}

// Dismiss drops what Redis keeps to apply a writer's batches only once. Call it
// only if the writer has ended, and no copy of its batches can still arrive.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Dismiss(ctx context.Context, flag string, run int, writer string) error {
	return explain(s.client.HDel(ctx, keyOf(flag, itoa(run)+":writers"), writer).Err())
}

func gone(run experiment.Run) error {
	return fmt.Errorf("run %d of %q %w", run.Number, run.Spec.Flag, ErrNotFound)
}

// noPlace is the place of a unit that is not enrolled.
const noPlace = 1<<24 - 1

func (l *layout) parseReceipt(r reply, spec experiment.Spec) (receipt Receipt, err error) {
	receipt.Revision = r.at(1).int()
	receipt.Progress = Progress{
		At: instant(r.at(0).int()), Version: r.at(2).int(), Published: r.at(3).int(), PublishedAt: instant(r.at(4).int()),
		Units: r.at(5).int(), Plan: parsePlan(r.at(6).string(), spec),
	}
	allocations := map[int]float64{}
	for pair := range slices.Chunk(strings.Fields(r.at(8).string()), 2) {
		id, _ := strconv.Atoi(pair[0])
		if allocations[id], err = parseFinite(pair[len(pair)-1]); err != nil {
			return Receipt{}, damaged("allocation", strings.Join(pair, " "))
		}
	}
	places := r.at(7).string()
	receipt.Places = make([]Place, len(places)/3)
	for i := range receipt.Places {
		if place := int(places[3*i])<<16 | int(places[3*i+1])<<8 | int(places[3*i+2]); place != noPlace {
			stage, arm := l.splitPlace(place)
			receipt.Places[i] = Place{true, arm, stage, allocations[stage]}
		}
	}
	receipt.Segments, err = l.parseSegments(r.at(9).hash())
	return receipt, err
}
