package experiment

import (
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/neyman"
)

// This file reads and checks the keys that give a spec its arms: control, treatment, treatments and treatment_cost.

// treatments reads a mapping of names to values, or a list of values that name themselves.
func (d *decoder) treatments(out *map[string]Value) reader {
	return func(key string, n *node) {
		if n.kind != mapNode && n.kind != listNode {
			d.wrong(key, n, "names with their values, such as {p24: 24, p29: 29}, or a list of values")
			return
		}
		*out = map[string]Value{}
		for i, child := range n.children {
			name := child.name
			if n.kind == listNode {
				name = child.text
			}
			switch _, taken := (*out)[name]; {
			case n.kind == listNode && child.kind != plainNode && child.kind != stringNode:
				d.read(item(key, i), child, func(key string, n *node) {
					d.wrong(key, n, "a string or a number. To give other values, name each, as in {small: {size: 1}, large: {size: 9}}")
				})
			case taken:
				d.failf(key, "%s is listed twice; remove one", quote(name))
			case n.kind == listNode || d.straightQuotes(key, &node{kind: plainNode, text: name}):
				var v Value
				d.read(field(key, name), child, d.arm(&v))
				(*out)[name] = v
			}
		}
	}
}

func (c *checker) arms(s Spec) {
	controlOK := c.value("control", s.Control)
	if s.Treatments == nil {
		if c.value("treatment", s.Treatment) && controlOK {
			c.unlike("treatment", s.Treatment, s.Variants()[:1])
		}
		return
	}
	// The JSON form always has the key, so a null is no mistake.
	if !s.Treatment.IsZero() {
		c.failf("treatment", "cannot go with treatments; keep one of the two keys")
	}
	switch n := len(s.Treatments); {
	case n < 2:
		c.failf("treatments", "has %d; give 2 to %d, or give one as treatment", n, MaxTreatments)
		return
	case n > MaxTreatments:
		c.failf("treatments", "has %d; keep at most %d, and test the rest against the winner in a later run", n, MaxTreatments)
		return
	case s.Control.Type() == "boolean":
		c.failf("treatments", "needs a string, number or object flag, and control is a boolean; give treatment instead")
		return
	case s.Design == neyman.Paper:
		c.failf("treatments", "cannot go with design: paper, which has two arms; remove design, or give one treatment")
	}
	variants := s.Variants()
	for i, v := range variants[1:] {
		key := field("treatments", v.Name)
		c.treatmentName(key, v.Name, variants[1:1+i])
		if c.value(key, v.Value) && controlOK {
			c.unlike(key, v.Value, variants[:1+i])
		}
	}
	for i, m := range s.Metrics {
		isChanceOf := func(v Variant) bool { return strings.EqualFold(m.Name, "chance_"+v.Name) }
		if strings.EqualFold(m.Name, "chance") || slices.ContainsFunc(variants[1:], isChanceOf) {
			c.failf(item("metrics", i)+".name", "%q is a column of the export of a run with treatments; choose another name", m.Name)
		}
	}
}

// unlike checks a treatment's value against those of the arms before it, of which the first is control.
func (c *checker) unlike(key string, v Value, earlier []Variant) {
	if control := earlier[Control].Value; control.Type() != v.Type() {
		c.failf(key, "its type is %s, but control's is %s; give both arms the flag's type", v.Type(), control.Type())
	} else if i := slices.IndexFunc(earlier, func(e Variant) bool { return e.Value.Equal(v) }); i >= 0 {
		c.failf(key, "is the same as %s; give the arms different values", earlier[i].Name)
	}
}

// treatmentName checks a name that stands for an arm in variants, commands and exports.
func (c *checker) treatmentName(key, name string, earlier []Variant) {
	const rename = "name it otherwise, as in {NAME: VALUE}"
	same := func(other string) bool { return strings.EqualFold(name, other) }
	switch twin := slices.IndexFunc(earlier, func(e Variant) bool { return same(e.Name) }); {
	case !c.name(key, name, "a name for the treatment"):
	case slices.ContainsFunc([]string{string(ServeControl), string(ServeTreatment), string(ServeFlag)}, same):
		c.failf(key, "the name %s already means something to clipsmt stop --serve; %s", quote(name), rename)
	case strings.ContainsAny(name[:1], "=+-@"):
		c.failf(key, "the name %s begins with %q, which a spreadsheet or a command would misread; %s", quote(name), name[:1], rename)
	case twin >= 0:
		c.failf(key, "the name %s differs from %s only in case; %s", quote(name), quote(earlier[twin].Name), rename)
	}
}

// greatestCost keeps spends finite. Long before it, min_allocation bounds what a cost can change.
const greatestCost = 1e6

func (c *checker) cost(s Spec) {
	switch cost := s.TreatmentCost; {
	case cost == 0 && !c.written("treatment_cost"):
	case s.Design == neyman.Paper || s.Design == neyman.Fixed:
		c.failf("treatment_cost", "does not apply to design %s; remove it, or set design: %s", s.Design, neyman.Centered)
	case !(cost >= 1/greatestCost && cost <= greatestCost):
		c.failf("treatment_cost", "%v is out of range; give what a treated unit costs over what a control does, such as 10, from 1e-6 to 1e6", cost)
	}
}
