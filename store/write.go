package store

import (
	"context"
	"fmt"
	"math"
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
	Ops      ops.List
	// Counters adds to the run's health counters, by their JSON names.
	Counters map[string]int64
	// Deadline is when the sender stops waiting and serves each enrolment its
	// known arm. From then on units enrol in the stage that they were served from.
	Deadline time.Time
	// ClockOffset is Redis's clock minus the sender's.
	ClockOffset time.Duration
	// Allocations has, for each segment, the allocation that a new stage takes.
	Allocations []float64
	// Known has the allocations of the stages that the enrolments name as known.
	// If Redis has lost one of those, its units join a stage with the same allocation.
	Known map[int]float64
	// Runs is the number of runs that share the room for held events, if over 1.
	Runs int
	// Prompt says that no fault has delayed the batch, however old its events are.
	Prompt bool
}

// heldLimits returns the argument that lua/hold.lua reads. An event of a unit
// that is not enrolled takes about 100 bytes while it is held.
func (b Batch) heldLimits() string {
	const (
		ordinaryInAll, ordinaryInOne, leastInOne = 200_000, 20_000, 100
		backlogInAll, backlogInOne               = 2_000_000, 400_000
	)
	runs, prompt := max(b.Runs, 1), "0"
	if b.Prompt {
		prompt = "1"
	}
	return itoa(max(min(ordinaryInAll/runs, ordinaryInOne), leastInOne)) + " " + itoa(max(min(backlogInAll/runs, backlogInOne), leastInOne)) + " " + prompt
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

// Write applies a batch. It returns ErrNotFound if Redis lacks the run, and
// [Store.Locate] then says why.
func (s *Store) Write(ctx context.Context, run experiment.Run, b Batch) (Receipt, error) {
	plan := []string{itoa(neyman.StageGrowth), itoa(run.Spec.MaxStageAge().Milliseconds())}
	for _, p := range b.Allocations {
		if err := checkAllocation(p); err != nil {
			return Receipt{}, err
		}
		plan = append(plan, ftoa(p))
	}
	plan = append(plan, itoa(largestStage(run.Spec)))
	// A script that fails midway is not rolled back.
	if want := len(run.Spec.SegmentNames()); len(b.Allocations) != want {
		return Receipt{}, fmt.Errorf("%d allocations for %d segments", len(b.Allocations), want)
	}
	var known []string
	for stage, p := range b.Known {
		if err := checkAllocation(p); err != nil {
			return Receipt{}, err
		}
		known = append(known, itoa(stage)+"="+ftoa(p))
	}
	args := append(sumArgs(run), strings.Join(plan, " "), b.Writer, itoa(b.Sequence),
		itoa(b.ClockOffset.Milliseconds()), itoa(b.Deadline.UnixMilli()), string(b.Ops), b.heldLimits(), strings.Join(known, " "))
	for name, n := range b.Counters {
		args = append(args, name, itoa(n))
	}
	r, err := s.run(ctx, writeScript, run.Spec.Flag, args...)
	if err != nil {
		return Receipt{}, err
	}
	if r.len() == 0 {
		return Receipt{}, gone(run)
	}
	return parseReceipt(r, run.Spec)
}

// largestStage keeps the backlog of an outage from making one stage so large that
// a run's decision would leave out much of its horizon with it.
func largestStage(spec experiment.Spec) int64 {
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
func (s *Store) Dismiss(ctx context.Context, flag string, run int, writer string) error {
	return explain(s.client.HDel(ctx, keyOf(flag, itoa(run)+":writers"), writer).Err())
}

func gone(run experiment.Run) error {
	return fmt.Errorf("run %d of %q %w", run.Number, run.Spec.Flag, ErrNotFound)
}

func parseReceipt(r reply, spec experiment.Spec) (receipt Receipt, err error) {
	head, places := r.at(0), r.at(1)
	receipt.Revision = head.at(1).int()
	receipt.Progress = Progress{
		At: instant(head.at(0).int()), Version: head.at(2).int(), Published: head.at(3).int(), PublishedAt: instant(head.at(4).int()),
		Units: head.at(5).int(), Plan: parsePlan(head.at(6).string(), spec),
	}
	allocations := map[int]float64{}
	for _, entry := range r.at(2).strings() {
		stage, allocation, _ := strings.Cut(entry, " ")
		id, _ := strconv.Atoi(stage)
		if allocations[id], err = parseFinite(allocation); err != nil {
			return Receipt{}, damaged("allocation", entry)
		}
	}
	receipt.Places = make([]Place, places.len())
	for i := range receipt.Places {
		if place := int(places.at(i).int()); place >= 0 {
			receipt.Places[i] = Place{true, experiment.Arm(place & 1), place >> 1, allocations[place>>1]}
		}
	}
	receipt.Segments, err = parseSegments(r.at(3).hash(), spec)
	return receipt, err
}

// Lookup finds a unit without enrolling it. It works when Redis is full. It
// returns ErrNotFound if Redis lacks the run, since the unit may be in it all the same.
func (s *Store) Lookup(ctx context.Context, run experiment.Run, key experiment.Key) (Place, error) {
	r, err := s.run(ctx, lookupScript, run.Spec.Flag, itoa(run.Number), run.Salt, string(key[:]))
	if err == nil && r.len() == 0 {
		err = gone(run)
	}
	if r.len() < 2 {
		return Place{}, err
	}
	l := layoutOf(run.Spec)
	record, _, err := l.parseRecord(string(key[:]), r.at(0).string(), run.StartedAt, nil)
	if err != nil {
		return Place{}, err
	}
	stage, err := l.parseStage(r.at(1).string())
	return Place{true, record.Arm, record.Stage, stage.Allocation}, err
}
