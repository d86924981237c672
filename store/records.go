package store

import (
	"context"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// A Record is one enrolled unit.
type Record struct {
	Key        experiment.Key
	Arm        experiment.Arm
	Stage      int
	Segment    int
	Allocation float64
	// Chance is the chance that it had of getting its Arm. Closed has the treatments that it could not have got.
	Chance     float64
	Closed     experiment.ArmSet
	EnrolledAt time.Time
	// Covariate is the first of Covariates, or 0.
	Covariate float64
	// Covariates has each of the spec's columns. Totals has each metric's total, which for
	// a ratio is 0, and Outcomes has those clamped. All are reused for the next record.
	// A percentile's total is the number of its [Record.Values]. A metric that joined the run after
	// the unit's Stage has no outcome for it; see [experiment.Run.JoiningOf].
	Covariates, Totals, Outcomes []float64
	// events has the stored form of those values, and groups that of its groups.
	events, groups string
}

// Group returns the unit's group in one of the spec's breakdowns.
func (r Record) Group(breakdown int) experiment.Group {
	if breakdown >= len(r.groups) {
		return experiment.Unrecorded
	}
	return experiment.Group(r.groups[breakdown] - terms.GroupMark)
}

// Records yields a run's units in the order of their keys and in constant memory, a few
// buckets a call to Redis. Each unit that was enrolled when it began comes exactly once, as it
// stands when it is reached. An error ends the sequence.
func (s *Store) Records(ctx context.Context, run experiment.Run) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var buffer []float64
		var order []int
		l, place := layoutOf(run), s.placer(ctx, run)
		complete := func(key, value string) (r Record, err error) {
			if r, buffer, err = l.parseRecord(key, value, run.StartedAt, buffer); err != nil {
				return r, err
			}
			return place(r)
		}
		for page, err := range s.scan(ctx, run, unitTree) {
			if err != nil {
				yield(Record{}, err)
				return
			}
			// Each page has later keys than the one before, but a bucket keeps its own in any order.
			order = order[:0]
			for i := 0; i < len(page); i += 2 {
				if isEnrolled(page[i+1]) {
					order = append(order, i)
				}
			}
			slices.SortFunc(order, func(a, b int) int { return strings.Compare(page[a], page[b]) })
			for _, i := range order {
				if r, err := complete(page[i], page[i+1]); !yield(r, err) || err != nil {
					return
				}
			}
		}
	}
}

// placer returns a function that gives an enrolled unit's record what it has from
// its stage. It reads the run's stages again whenever it meets one that it does not know.
func (s *Store) placer(ctx context.Context, run experiment.Run) func(Record) (Record, error) {
	var stages []experiment.Stage
	return func(r Record) (Record, error) {
		if r.Stage >= len(stages) {
			t, err := s.Tally(ctx, run.Spec.Flag, run.Number)
			if err != nil {
				return r, err
			}
			if stages = t.Stages; r.Stage >= len(stages) {
				return r, damaged("stage of unit "+r.Key.String(), itoa(r.Stage))
			}
		}
		return r.in(&stages[r.Stage], run.Spec.TreatmentCount())
	}
}

// in returns the record with what it has from its stage.
func (r Record) in(stage *experiment.Stage, treatments int) (Record, error) {
	if stage.Closed.Has(r.Arm) {
		return r, damaged("arm of unit "+r.Key.String(), itoa(int(r.Arm)))
	}
	r.Segment, r.Allocation, r.Closed = stage.Segment, stage.Allocation, stage.Closed
	r.Chance = experiment.Chance(r.Arm, r.Allocation, treatments, r.Closed)
	return r, nil
}

// A run has two trees of buckets. Each has a field of the run that counts them.
type tree struct{ name, buckets string }

var unitTree, idTree = tree{"u", "buckets"}, tree{"i", "id_buckets"}

// scan yields pages of a tree's fields and values.
func (s *Store) scan(ctx context.Context, run experiment.Run, t tree) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		var page []string
		// A call takes fewer buckets if their records may be long, so that it does not hold Redis up.
		l := layoutOf(run)
		mostValues := l.MostValues()
		buckets := itoa(min(max(16_384/max(mostValues, 1), 1), 64))
		for position := int64(0); position < 1<<32; {
			r, err := s.run(ctx, scanScript, run.Spec.Flag, itoa(run.Number), run.Salt, itoa(position), t.name, buckets, l.joinings)
			if err == nil && r.len() == 0 {
				err = prunedOrGone(run)
			}
			page = page[:0]
			for i := 1; i < r.len(); i++ {
				page = append(page, r.at(i).strings()...)
			}
			if t == unitTree && mostValues > 0 {
				page = joinOlder(page)
			}
			if !yield(page, err) || err != nil {
				return
			}
			position = r.at(0).int()
		}
	}
}

// recordHeader is the size of the part of a record that is not text.
const recordHeader = 8

// isEnrolled is false for the record of a unit that has only an imported history.
func isEnrolled(record string) bool { return !strings.HasPrefix(record, "\xff\xff\xff") }

// splitRecord returns what follows a record's header: its groups, the text of its totals, and its events for percentiles.
func splitRecord(record string) (groups, totals, events string) {
	rest, n := record[min(recordHeader, len(record)):], 0
	for n < min(len(rest), experiment.MaxBreakdowns) && rest[n] >= terms.GroupMark && rest[n] <= terms.GroupMark+byte(experiment.Absent) {
		n++
	}
	totals, events, _ = strings.Cut(rest[n:], valuesMark)
	return rest[:n], totals, events
}

// parseRecord is the Go side of lua/records.lua and units.lua. The record's slices
// reuse the memory of buffer, which it returns for the next call.
func (l *layout) parseRecord(key, value string, started time.Time, buffer []float64) (r Record, _ []float64, err error) {
	k, slots := l.Columns, len(l.Slots)
	groups, rest, events := splitRecord(value)
	if len(key) != len(experiment.Key{}) || len(value) < recordHeader || strings.Count(rest, ",") >= slots || !l.soundEvents(events) {
		return r, nil, damaged("unit record", value)
	}
	buffer = slices.Grow(buffer[:0], 2*slots)[:2*slots]
	clear(buffer)
	totals, clamped := buffer[:slots], buffer[slots:]
	for i := 0; rest != ""; i++ {
		var field string
		if field, rest, _ = strings.Cut(rest, ","); field == "" {
			continue
		}
		if totals[i], err = parseFinite(field); err != nil {
			return r, nil, damaged("unit record", value)
		}
		clamped[i] = l.Slots[i].Clamp(totals[i])
	}
	stage, arm := l.splitPlace(int(bigEndian(value[:3])))
	if int(arm) >= l.Arms && isEnrolled(value) {
		return r, nil, damaged("unit record", value)
	}
	return Record{
		Key: experiment.Key([]byte(key)), Arm: arm, Stage: stage,
		EnrolledAt: instant(started.UnixMilli() + bigEndian(value[3:recordHeader])),
		Covariate:  clamped[0], Covariates: clamped[:l.covariates:l.covariates], Totals: totals[k:], Outcomes: clamped[k:],
		events: events, groups: groups,
	}, buffer, nil
}

func bigEndian(s string) (n int64) {
	for i := range len(s) {
		n = n<<8 | int64(s[i])
	}
	return n
}
