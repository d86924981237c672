package experiment

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const maxOverrides = 1000

// Overrides maps a unit's id to the arm that it is given. In JSON the arms have their names.
type Overrides map[string]Arm

var armsByName = map[string]Arm{Control.String(): Control, Treatment.String(): Treatment}

// MarshalJSON implements [json.Marshaler].
func (o Overrides) MarshalJSON() ([]byte, error) {
	names := make(map[string]string, len(o))
	for id, arm := range o {
		names[id] = arm.String()
	}
	return json.Marshal(names)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (o *Overrides) UnmarshalJSON(data []byte) error {
	var names map[string]string
	if err := json.Unmarshal(data, &names); err != nil {
		return err
	}
	*o = nil
	for id, name := range names {
		arm, ok := armsByName[name]
		if !ok {
			return fmt.Errorf("the override of %s is %s, which is no arm", quote(id), quote(name))
		}
		o.set(id, arm)
	}
	return nil
}

func (o *Overrides) set(id string, arm Arm) {
	if *o == nil {
		*o = Overrides{}
	}
	(*o)[id] = arm
}

// OverriddenArms returns the arm of each id in the spec's Overrides or NamedOverrides. It must not be changed.
func (s Spec) OverriddenArms() map[string]Arm {
	if len(s.NamedOverrides) == 0 {
		return s.Overrides
	}
	arms := make(map[string]Arm, len(s.NamedOverrides))
	for id, name := range s.NamedOverrides {
		arms[id], _ = s.ArmNamed(name) // a valid spec has every name
	}
	return arms
}

func (s Spec) armNames() (names []string) {
	for _, v := range s.Variants() {
		names = append(names, v.Name)
	}
	return names
}

// overrides needs the spec's treatments to have been read.
func (d *decoder) overrides(s *Spec) reader {
	return func(key string, n *node) {
		names := s.armNames()
		if n.kind != mapNode && n.kind != nullNode {
			d.wrong(key, n, "ids with their arms, such as {qa-1: "+names[Treatment]+"}")
			return
		}
		for _, child := range n.children {
			d.read(field(key, child.name), child, func(key string, n *node) {
				arm := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, n.text) })
				switch {
				case !d.straightQuotes(key, &node{kind: plainNode, text: child.name}):
				case n.kind != plainNode && n.kind != stringNode:
					d.wrong(key, n, strings.Join(names, " or "))
				case arm < 0:
					oneOf(&d.checker, key, strings.ToLower(n.text), names...)
				case s.Treatments == nil:
					s.Overrides.set(child.name, Arm(arm))
				case s.NamedOverrides == nil:
					s.NamedOverrides = map[string]string{child.name: names[arm]}
				default:
					s.NamedOverrides[child.name] = names[arm]
				}
			})
		}
	}
}

func (c *checker) overrides(s Spec) {
	arms := s.OverriddenArms()
	switch {
	case len(s.Treatments) > 0 && len(s.Overrides) > 0:
		c.failf("overrides", "cannot name one of several treatments; set NamedOverrides instead")
		return
	case len(s.Treatments) == 0 && len(s.NamedOverrides) > 0:
		c.failf("named_overrides", "needs treatments; set Overrides instead")
		return
	case len(arms) > maxOverrides:
		c.failf("overrides", "has %d ids; keep at most %d, and leave larger groups to exclude and the flag's own targeting", len(arms), maxOverrides)
		return
	}
	for _, id := range slices.Sorted(maps.Keys(arms)) {
		key := field("overrides", id)
		// A marker such as "N/A" is allowed here, since a stored run may have one and must still open.
		if c.name(key, id, "a unit's id") && isBlank(id) {
			c.failf(key, "%s stands for a missing id, so no unit has it; remove it", quote(id))
		}
		if name, named := s.NamedOverrides[id]; named {
			oneOf(c, key, name, s.armNames()...)
		} else if arms[id] > Treatment {
			c.failf(key, "%d is no arm; give Control or Treatment", arms[id])
		}
	}
}
