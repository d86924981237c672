package store

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Record is one enrolled unit.
type Record struct {
	Key        experiment.Key
	Arm        experiment.Arm
	Stage      int
	Segment    int
	Allocation float64
	EnrolledAt time.Time
	Covariate  float64
	// Outcomes has each metric's clamped total. It is reused for the next record.
	Outcomes []float64
}

// Records yields a run's units in constant memory, a few buckets a call to
// Redis. Each unit that was enrolled when it began comes exactly once, as it
// stands when it is reached. An error ends the sequence.
func (s *Store) Records(ctx context.Context, run experiment.Run) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var stages []experiment.Stage
		var outcomes []float64
		complete := func(key, value string) (Record, error) {
			r, err := parseRecord(key, value, run, outcomes)
			if err != nil {
				return r, err
			}
			if outcomes = r.Outcomes; r.Stage >= len(stages) {
				t, err := s.Tally(ctx, run.Spec.Flag, run.Number)
				if err != nil {
					return r, err
				}
				if stages = t.Stages; r.Stage >= len(stages) {
					return r, damaged("stage of unit "+r.Key.String(), itoa(r.Stage))
				}
			}
			r.Segment, r.Allocation = stages[r.Stage].Segment, stages[r.Stage].Allocation
			return r, nil
		}
		for page, err := range s.scan(ctx, run) {
			if err != nil {
				yield(Record{}, err)
				return
			}
			for i := 0; i < len(page); i += 2 {
				if r, err := complete(page[i], page[i+1]); !yield(r, err) || err != nil {
					return
				}
			}
		}
	}
}

// scan yields pages of keys and their stored records.
func (s *Store) scan(ctx context.Context, run experiment.Run) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		var page []string
		for position := int64(0); position < 1<<32; {
			r, err := s.run(ctx, scanScript, run.Spec.Flag, itoa(run.Number), run.Salt, itoa(position))
			if err == nil && r.len() == 0 {
				err = fmt.Errorf("unit records of %w: the run was pruned or deleted", gone(run))
			}
			page = page[:0]
			for i := 1; i < r.len(); i++ {
				page = append(page, r.at(i).strings()...)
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

// parseRecord is the Go side of lua/units.lua. It reuses the memory of outcomes.
func parseRecord(key, value string, run experiment.Run, outcomes []float64) (Record, error) {
	metrics := run.Spec.Metrics
	if len(key) != len(experiment.Key{}) || len(value) < recordHeader || strings.Count(value[recordHeader:], ",") > len(metrics) {
		return Record{}, damaged("unit record", value)
	}
	place := bigEndian(value[:3])
	r := Record{
		Key: experiment.Key([]byte(key)), Arm: experiment.Arm(place & 1), Stage: int(place >> 1),
		EnrolledAt: instant(run.StartedAt.UnixMilli() + bigEndian(value[3:recordHeader])),
		Outcomes:   outcomes[:0],
	}
	rest := value[recordHeader:]
	for i := -1; i < len(metrics); i++ {
		var field string
		var number float64
		if field, rest, _ = strings.Cut(rest, ","); field != "" {
			var err error
			if number, err = parseFinite(field); err != nil {
				return Record{}, damaged("unit record", value)
			}
		}
		if i < 0 {
			r.Covariate = number
		} else {
			r.Outcomes = append(r.Outcomes, metrics[i].Outcome(number))
		}
	}
	return r, nil
}

func bigEndian(s string) (n int64) {
	for i := range len(s) {
		n = n<<8 | int64(s[i])
	}
	return n
}
