package experiment

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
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

func (d *decoder) overrides(out *Overrides) reader {
	return func(key string, n *node) {
		if n.kind != mapNode && n.kind != nullNode {
			d.wrong(key, n, "ids with their arms, such as {qa-1: treatment}")
			return
		}
		for _, child := range n.children {
			d.read(field(key, child.name), child, func(key string, n *node) {
				if !d.straightQuotes(key, &node{kind: plainNode, text: child.name}) {
					return
				}
				if n.kind != plainNode && n.kind != stringNode {
					d.wrong(key, n, "control or treatment")
				} else if oneOf(&d.checker, key, n.text, Control.String(), Treatment.String()) {
					out.set(child.name, armsByName[n.text])
				}
			})
		}
	}
}

func (c *checker) overrides(o Overrides) {
	if len(o) > maxOverrides {
		c.failf("overrides", "has %d ids; keep at most %d, and leave larger groups to exclude and the flag's own targeting", len(o), maxOverrides)
		return
	}
	for _, id := range slices.Sorted(maps.Keys(o)) {
		key := field("overrides", id)
		// A marker such as "N/A" is allowed here, since a stored run may have one and must still open.
		if c.name(key, id, "a unit's id") && isBlank(id) {
			c.failf(key, "%s stands for a missing id, so no unit has it; remove it", quote(id))
		}
		if o[id] > Treatment {
			c.failf(key, "%d is no arm; give Control or Treatment", o[id])
		}
	}
}
