package experiment

import (
	"slices"
	"strings"
)

// Limits on a spec's breakdowns.
const (
	MaxBreakdowns      = 6
	MaxBreakdownValues = 32
)

// A Breakdown is a context attribute that each unit's record keeps, as it was at enrolment, so that
// clipsmt explore can split a result by it. Unlike a segment, it does not affect the allocation.
type Breakdown struct {
	Attribute string `json:"attribute"`
	// Values lists those that are kept. Of any other, a record says only that it was not listed.
	Values []string `json:"values"`
}

// A Group is what a unit's record says of one breakdown. Records store its number.
//
// Below MaxBreakdownValues it is the index of the unit's value. The next MaxBreakdownValues
// are for a unit that had none of the values, by how many were listed when it enrolled.
type Group uint8

const (
	// Absent is the group of a unit whose context lacked the attribute.
	Absent Group = 2 * MaxBreakdownValues
	// Unrecorded is the group of a unit that enrolled before the breakdown was added.
	Unrecorded Group = Absent + 1
)

// The names of the groups that are no value.
const absentName, unrecordedName = "(none)", "(not recorded)"

// GroupOf returns the group of a unit that has this attribute. A list has that of its first item to be listed.
func (b Breakdown) GroupOf(a Attribute) Group {
	var index int
	switch {
	case a.IsZero():
		return Absent
	case a.Spells(func(text string) bool {
		index = slices.Index(b.Values, text)
		return index >= 0
	}):
		return Group(index)
	}
	return Group(MaxBreakdownValues + len(b.Values) - 1)
}

// Unlisted reports whether a unit had the attribute, but none of its values, and how many were listed at the time.
func (g Group) Unlisted() (listed int, ok bool) {
	return int(g) - MaxBreakdownValues + 1, g >= MaxBreakdownValues && g < Absent
}

// Name returns a group's value, or else "other", "(none)" or "(not recorded)".
func (b Breakdown) Name(g Group) string {
	switch {
	case int(g) < len(b.Values):
		return b.Values[g]
	case g < Absent:
		return OtherSegment
	case g == Absent:
		return absentName
	}
	return unrecordedName
}

// Column returns the breakdown's name in an export.
func (b Breakdown) Column() string { return "breakdown_" + b.Attribute }

// inOrderOf returns breakdowns with the attributes and values that an earlier list has
// first, and in its order. Records depend on that order, which a file need not keep.
func inOrderOf(earlier, breakdowns []Breakdown) []Breakdown {
	var attributes []string
	for _, b := range earlier {
		attributes = append(attributes, b.Attribute)
	}
	sorted := slices.Clone(breakdowns)
	slices.SortStableFunc(sorted, func(a, b Breakdown) int { return rankIn(attributes, a.Attribute) - rankIn(attributes, b.Attribute) })
	for i, b := range sorted {
		if was := slices.Index(attributes, b.Attribute); was >= 0 {
			values := earlier[was].Values
			sorted[i].Values = slices.SortedStableFunc(slices.Values(b.Values), func(a, b string) int { return rankIn(values, a) - rankIn(values, b) })
		}
	}
	return sorted
}

// rankIn returns a name's index in a list, or the list's length if it is not there.
func rankIn(names []string, name string) int {
	if i := slices.Index(names, name); i >= 0 {
		return i
	}
	return len(names)
}

// extends reports whether a list begins with all of an earlier one.
func extends[T any](list, earlier []T, keeps func(now, was T) bool) bool {
	return len(list) >= len(earlier) && slices.EqualFunc(list[:len(earlier)], earlier, keeps)
}

// keepsGroups reports whether the groups that were recorded under an earlier breakdown still mean the same.
func keepsGroups(now, was Breakdown) bool {
	return now.Attribute == was.Attribute && extends(now.Values, was.Values, func(a, b string) bool { return a == b })
}

// breakdowns reads attributes with their values, or the list of the JSON form.
func (d *decoder) breakdowns(out *[]Breakdown) reader {
	return func(key string, n *node) {
		switch n.kind {
		case mapNode:
			*out = make([]Breakdown, len(n.children))
			for i, child := range n.children {
				(*out)[i].Attribute = child.name
				d.read(field(key, child.name), child, list(d, &(*out)[i].Values, d.segment))
			}
		case listNode:
			if slices.ContainsFunc(n.children, func(item *node) bool { return item.kind != mapNode }) {
				d.wrong(key, n, breakdownExample)
				return
			}
			list(d, out, func(b *Breakdown) reader {
				return func(key string, n *node) {
					d.fields(key, n, map[string]reader{"attribute": text(d, &b.Attribute), "values": list(d, &b.Values, d.segment)})
				}
			})(key, n)
		default:
			d.wrong(key, n, breakdownExample)
		}
	}
}

const breakdownExample = "attributes with their values, such as {country: [DE, FR], plan: [free, pro]}"

func (c *checker) breakdowns(s Spec) {
	if n := len(s.Breakdowns); n > MaxBreakdowns {
		c.failf("breakdowns", "has %d attributes; keep at most %d", n, MaxBreakdowns)
		return
	}
	for i, b := range s.Breakdowns {
		key := field("breakdowns", b.Attribute)
		// Warehouses fold the case of column names.
		switch n := len(b.Values); {
		case !c.name(key, b.Attribute, "a context attribute"):
		case b.Attribute == s.Unit:
			c.failf(key, "is the unit, so its values would be stored ids; break down by an attribute that many units share")
		case slices.ContainsFunc(s.Breakdowns[:i], func(o Breakdown) bool { return strings.EqualFold(o.Attribute, b.Attribute) }):
			c.failf(key, "is listed twice; remove one")
		case slices.ContainsFunc(s.Metrics, func(m Metric) bool { return strings.EqualFold(m.Name, b.Column()) }):
			c.failf(key, "its column in the export, %s, has a metric's name; rename the metric", quote(b.Column()))
		case n == 0 || n > MaxBreakdownValues:
			c.failf(key, "has %d values; list 1 to %d, such as [DE, FR], and the rest fall in %q", n, MaxBreakdownValues, OtherSegment)
		default:
			c.values(key, b.Values, OtherSegment, absentName, unrecordedName)
		}
	}
}
