package store

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
)

// Drop ends one of the current run's several treatments. Its units get control from then
// on, and new units go to the other arms. To drop a treatment again changes nothing.
func (s *Store) Drop(ctx context.Context, flag, treatment string) (experiment.Run, error) {
	run, err := s.change(ctx, flag, 0, func(head Head) (*edit, error) {
		run := head.Run
		arm, known := run.Spec.ArmNamed(treatment)
		switch stop := display.Command("stop", flag, "--serve", "control"); {
		case run.Spec.TreatmentCount() == 1:
			return nil, fmt.Errorf("cannot drop a treatment of %q, which has only one; to end the run, run %s", flag, stop)
		case !known || arm == experiment.Control:
			return nil, fmt.Errorf("%q has no treatment %q; its treatments are %s", flag, treatment, treatmentNames(run.Spec))
		case run.Dropped().Has(arm):
			return nil, nil
		case run.State == experiment.Stopped:
			return nil, fmt.Errorf("cannot drop a treatment of %q: run %d is stopped; to change what it serves, run clipsmt stop again", flag, run.Number)
		case !canDrop(run):
			return nil, fmt.Errorf("cannot drop %q, the last live treatment of %q; to end the run, run %s", treatment, flag, stop)
		}
		return dropping(run, experiment.Drop{Treatment: treatment, At: head.At}, "an operator did this", notice.OfDrop(run, treatment, "An operator did this.")), nil
	})
	if err != nil {
		return run, err
	}
	return run, s.tellOfDrop(ctx, run)
}

// DropFor makes a drop that a report calls for, unless the run has changed since it was judged.
// It sets the drop's time. why goes into the audit trail, and told is the notice.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) DropFor(ctx context.Context, judged experiment.Run, d experiment.Drop, why string, told notice.Notice) (experiment.Run, error) {
	if !canDrop(judged) {
		return judged, fmt.Errorf("cannot drop %q, the last live treatment of %q", d.Treatment, judged.Spec.Flag)
	}
	run, err := s.changeJudged(ctx, judged, func(head Head) *edit {
		d.At = head.At
		return dropping(head.Run, d, why, told)
	})
	if err != nil {
		return run, err
	}
	return run, s.tellOfDrop(ctx, run)
}

func canDrop(run experiment.Run) bool { return len(run.Drops)+1 < run.Spec.TreatmentCount() }

func treatmentNames(spec experiment.Spec) string {
	var names []string
	for _, v := range spec.Variants()[experiment.Treatment:] {
		names = append(names, v.Name)
	}
	return strings.Join(names, ", ")
}

func dropping(run experiment.Run, d experiment.Drop, why string, told notice.Notice) *edit {
	run.Drops = append(slices.Clone(run.Drops), d)
	drops, _ := json.Marshal(run.Drops) // evidence is finite, or its report could not have been encoded
	e := &edit{
		audit: "drop " + d.Treatment + ": " + why, state: run.State, notices: []notice.Notice{told},
		fields: []string{"drops", string(drops), "dropped", itoa(int(run.Dropped()))},
	}
	if run.Spec.Assignment == experiment.Local {
		// Until its lease ends, a host takes this treatment to be the arm of any unit that picks it.
		// So no such unit may enrol in another before hosts have been told, and their leases have ended.
		e.fields = append(e.fields, "told_at", "0")
	}
	return e
}

// redropping returns the edit that puts back the first of some drops that a run lacks, or nil.
func redropping(run experiment.Run, known []experiment.Drop) *edit {
	for _, d := range known {
		if arm, ok := run.Spec.ArmNamed(d.Treatment); ok && !run.Dropped().Has(arm) && canDrop(run) {
			const why = "Redis had lost this drop, and a host had made it."
			return dropping(run, d, why, notice.OfDrop(run, d.Treatment, why, d.Reason))
		}
	}
	return nil
}

// tellOfDrop records that hosts have been told of a drop, if the run has local
// assignment. If this fails, the next report to be published does it.
func (s *Store) tellOfDrop(ctx context.Context, run experiment.Run) error {
	if run.Spec.Assignment != experiment.Local {
		return nil
	}
	snap, err := s.read(ctx, run.Spec.Flag, run.Number)
	if err != nil || snap.fields.int("told_at") != 0 {
		return err
	}
	return s.widen(ctx, snap.Run, snap.Range)
}

func parseDrops(fields hash, spec experiment.Spec) (drops []experiment.Drop, _ error) {
	text, has := fields["drops"]
	if !has && fields["dropped"] == "" {
		return nil, nil
	}
	err := json.Unmarshal([]byte(text), &drops)
	set := (&experiment.Run{Spec: spec, Drops: drops}).Dropped()
	closed, _ := strconv.ParseUint(fields["closed"], 10, 8)
	if err != nil || experiment.ArmSet(closed)&^set != 0 || cmp.Or(fields["closed"], "0") != itoa(int(closed)) ||
		set.Len() != len(drops) || !soundClosed(set, spec.TreatmentCount()) || fields["dropped"] != itoa(int(set)) {
		return nil, damaged("list of dropped treatments", text)
	}
	return drops, nil
}

// soundClosed reports whether a set has only treatments of a run with so many, and not all of them.
func soundClosed(set experiment.ArmSet, treatments int) bool {
	return !set.Has(experiment.Control) && uint(set)>>(treatments+1) == 0 && set.Len() < treatments
}
