package experiment

import (
	"cmp"
	"encoding/binary"
	"maps"
	"math/bits"
	"slices"
	"time"
)

// A run has a control and up to seven treatments. A unit's draw decides whether it is treated,
// however many there are. Its key then picks evenly among the treatments that take new units.

// MaxTreatments is the most entries that [Spec.Treatments] may have.
const MaxTreatments = 7

// A Variant is an arm's name and the value that it serves.
type Variant struct {
	Name  string
	Value Value
}

// Variants returns the spec's arms, indexed by [Arm]: control, and then each treatment. Several treatments
// are in order of their names, shorter ones first, so that 5 comes before 10. Stored runs depend on that order.
func (s Spec) Variants() []Variant {
	variants := []Variant{{Control.String(), s.Control}}
	if len(s.Treatments) == 0 {
		return append(variants, Variant{Treatment.String(), s.Treatment})
	}
	shorterFirst := func(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) }
	for _, name := range slices.SortedFunc(maps.Keys(s.Treatments), shorterFirst) {
		variants = append(variants, Variant{name, s.Treatments[name]})
	}
	return variants
}

// TreatmentCount returns how many treatments the spec has.
func (s Spec) TreatmentCount() int { return max(1, len(s.Treatments)) }

// ArmNamed returns the arm whose variant has this name.
func (s Spec) ArmNamed(name string) (_ Arm, ok bool) {
	i := slices.IndexFunc(s.Variants(), func(v Variant) bool { return v.Name == name })
	return Arm(max(i, 0)), i >= 0
}

// An ArmSet is a set of arms. Bit i stands for Arm i.
type ArmSet uint8

// Has reports whether an arm is in the set.
func (s ArmSet) Has(arm Arm) bool { return s>>arm&1 == 1 }

// With returns the set with one more arm.
func (s ArmSet) With(arm Arm) ArmSet { return s | 1<<arm }

// Len counts the arms in the set.
func (s ArmSet) Len() int { return bits.OnesCount8(uint8(s)) }

// Pick returns the treatment that a unit gets if it is treated, out of so many. At least one must not be closed.
//
// Bytes 4 to 9 of the key put all the treatments in an order, and the unit takes the first that is not
// closed. So closing one moves only the units that had picked it. store/lua/arms.lua does the same.
func (k Key) Pick(treatments int, closed ArmSet) Arm {
	order, left := binary.BigEndian.Uint64(k[2:10])&(1<<48-1), [MaxTreatments]Arm{1, 2, 3, 4, 5, 6, 7}
	for n := uint64(treatments); n > 1; n-- {
		i := order % n
		if !closed.Has(left[i]) {
			return left[i]
		}
		order /= n
		copy(left[i:], left[i+1:])
	}
	return left[0]
}

// ArmAmong returns the unit's arm in a stage of a run with so many treatments.
func (u Unit) ArmAmong(allocation float64, treatments int, closed ArmSet) Arm {
	if u.Arm(allocation) == Control {
		return Control
	}
	return u.Key.Pick(treatments, closed)
}

// A Drop is the end of one treatment, in a run that goes on with the others. Its units get control from then on.
type Drop struct {
	Treatment string    `json:"treatment"`
	At        time.Time `json:"at"`
	// Action is the decision that the drop carried out: revert or no_gain. It is empty if a person dropped the treatment.
	Action string `json:"action,omitempty"`
	// Reason gives that decision's evidence as it then stood, in words that may change.
	Reason string `json:"reason,omitempty"`
	// Harm is set if a guardrail dropped the treatment.
	Harm *Harm `json:"harm,omitempty"`
}

// Dropped returns the arms of the run's Drops.
func (r *Run) Dropped() (dropped ArmSet) {
	for _, d := range r.Drops {
		if arm, ok := r.Spec.ArmNamed(d.Treatment); ok {
			dropped = dropped.With(arm)
		}
	}
	return dropped
}

// Served returns the arm that a stopped run gives to its whole audience. ok is false if it gives none.
func (r *Run) Served() (_ Arm, ok bool) { return r.Spec.ArmNamed(string(r.Serve)) }
