package store

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Fate is what has become of a run that a host knows.
type Fate string

// The fates.
const (
	// Present means that Redis has the run, though a later one may have replaced it.
	Present Fate = "present"
	// Deleted means that someone deleted the run, or gave it up with [Store.Abandon].
	Deleted Fate = "deleted"
	// Lost means that Redis lacks the run for another reason, so it may come back.
	Lost Fate = "lost"
)

// A Trace is what a host knows of a run. Redis keeps that of a lost run, so that
// hosts which start meanwhile serve the same arms as the others.
type Trace struct {
	// Of Run, only the flag, number and salt are needed.
	Run experiment.Run `json:"run"`
	// Open has the latest stage of each segment, without its sums. It is nil if
	// the run is known only from a spool file.
	Open map[int]Segment `json:"open,omitempty"`
}

// storedTrace leaves out the spec of a run that has none, which has no JSON form.
type storedTrace struct {
	Number int    `json:"number"`
	Salt   string `json:"salt"`
	*Trace
}

// Locate says what has become of a run. It records that Redis has had a present
// one, and that hosts wait for a lost one: see [Store.Lost]. Either is listed in
// [Store.Flags]. A replica refuses.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Locate(ctx context.Context, t Trace) (Fate, error) {
	stored := storedTrace{Number: t.Run.Number, Salt: t.Run.Salt}
	if t.Open != nil {
		stored.Trace = &t
	}
	trace, err := json.Marshal(stored)
	if err != nil {
		return "", err
	}
	flag := t.Run.Spec.Flag
	r, err := s.run(ctx, locateScript, flag, itoa(t.Run.Number), t.Run.Salt, string(trace))
	if fate := Fate(r.string()); err != nil || fate == Deleted {
		return fate, err
	}
	// The list may be lost too. It only shows the run to others, and the next Locate tries again.
	if added, _ := s.client.SAdd(ctx, flagsKey, flag).Result(); added > 0 {
		_ = s.announce(ctx, flag)
	}
	return Fate(r.string()), nil
}

// Lost returns the runs of a flag that hosts have looked for in vain, oldest
// first. Until they are restored or abandoned, [Store.Create] refuses the flag.
func (s *Store) Lost(ctx context.Context, flag string) ([]Trace, error) {
	r, err := s.run(ctx, lostScript, flag)
	return parseTraces(flag, r), err
}

// Abandon says that a flag's lost runs are not coming back, and returns them.
// Hosts then stop serving them, and discard their writes.
func (s *Store) Abandon(ctx context.Context, flag string) ([]Trace, error) {
	r, err := s.run(ctx, abandonScript, flag)
	if err != nil || r.len() == 0 {
		return nil, err
	}
	return parseTraces(flag, r), s.announce(ctx, flag)
}

func parseTraces(flag string, r reply) (traces []Trace) {
	for _, value := range r.hash() {
		var stored storedTrace
		var t Trace
		// A trace that this release cannot read still tells that a run is lost.
		if json.Unmarshal([]byte(value), &stored) == nil && stored.Trace != nil && stored.servable() && knowsKeys(value) {
			t = *stored.Trace
		}
		t.Run.Spec.Flag, t.Run.Number, t.Run.Salt = flag, stored.Number, stored.Salt
		traces = append(traces, t)
	}
	slices.SortFunc(traces, func(a, b Trace) int {
		return cmp.Or(a.Run.StartedAt.Compare(b.Run.StartedAt), cmp.Compare(a.Run.Number, b.Run.Number))
	})
	return traces
}

// knowsKeys reports whether this release can obey the spec in a stored trace, which a later one may have written.
func knowsKeys(trace string) bool {
	var stored struct {
		Run struct{ Spec json.RawMessage }
	}
	if json.Unmarshal([]byte(trace), &stored) != nil {
		return false
	}
	_, err := experiment.DecodeSpec(stored.Run.Spec)
	return err == nil
}

func (t *Trace) servable() bool {
	for i := range t.Run.Spec.SegmentNames() {
		if checkAllocation(t.Open[i].Allocation) != nil || !soundClosed(t.Open[i].Closed, t.Run.Spec.TreatmentCount()) {
			return false
		}
	}
	return len(t.Open) == len(t.Run.Spec.SegmentNames()) && t.Run.Spec.Validate() == nil
}

// Err returns an error that is [ErrLost], and says how to end the wait for the run.
func (t Trace) Err() error { return lostError{t.Run.Spec.Flag, t.Run.Number} }

type lostError struct {
	flag   string
	number int
}

func (e lostError) Error() string {
	return fmt.Sprintf("Redis has lost run %d of %q, and hosts keep its writes; run clipsmt restore, or clipsmt abandon if it is not coming back", e.number, e.flag)
}

func (lostError) Unwrap() []error { return []error{ErrLost, ErrNotFound} }
