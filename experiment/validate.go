package experiment

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/neyman"
)

const (
	// maxBound keeps totals exact in a float64, and sums of their squares finite.
	maxBound = 1e15
	// leastShare keeps the weight of an arm, 1/allocation, finite when squared.
	leastShare    = 1e-6
	maxValueBytes = 64 << 10
	minWindow     = Duration(time.Second)
)

// Validate reports every problem of the spec, defaults applied, one to a line.
// Each names its key as YAML spells it.
func (s Spec) Validate() error {
	var c checker
	c.spec(s.WithDefaults())
	errs := make([]error, len(c.problems))
	for i, p := range c.problems {
		errs[i] = errors.New(p.String())
	}
	return errors.Join(errs...)
}

// A problem is what is wrong with one key, such as "metrics[0].max".
type problem struct{ key, text string }

func (p problem) String() string {
	if p.key == "" {
		return p.text
	}
	return p.key + ": " + p.text
}

// A checker collects the problems of one spec.
type checker struct {
	// lines says where each key was written. It is nil for a spec written in
	// Go, where a zero cannot be told from a key left out.
	lines    map[string]int
	problems []problem
	// unknownWord names a key whose value is none of the words that it takes. Of all
	// problems, only that one may mean that a later release wrote the spec.
	unknownWord error
}

func (c *checker) failf(key, format string, args ...any) {
	c.problems = append(c.problems, problem{key, fmt.Sprintf(format, args...)})
}

func (c *checker) written(key string) bool { return c.lines[key] > 0 }

// leftOut reports whether a file lacks a key. It is for a key whose zero is a value like any other.
func (c *checker) leftOut(key string) bool { return c.lines != nil && !c.written(key) }

// spec checks a spec that has its defaults.
func (c *checker) spec(s Spec) {
	c.flag(s.Flag)
	c.description(s.Description)
	c.ownerAndTags(s)
	c.arms(s)
	c.metrics(s.Metrics)
	c.design(s)
	c.cost(s)
	if s.Assignment != "" || c.written("assignment") {
		oneOf(c, "assignment", s.Assignment, ByRedis, Local)
	}
	c.audience(s.Audience)
	c.matches("exclude", s.Exclude, "a context attribute", "exclude")
	c.overrides(s)
	c.name("unit", s.Unit, "the context attribute that identifies a unit")
	if s.WhenUnknown != "" || c.written("when_unknown") {
		oneOf(c, "when_unknown", s.WhenUnknown, ServeFlag, ServeControl)
	}
	c.covariates(s)
	if s.Segments != nil {
		c.segments(*s.Segments)
	}
	c.breakdowns(s)
	if s.PlannedUnits < 1 || s.PlannedUnits > maxBound {
		c.failf("planned_units", "%d is out of range; give the number of units you expect, from 1 to 1e15", s.PlannedUnits)
	}
	c.fraction("alpha", s.Alpha, "0.05")
	c.ending(s)
	c.aim(s)
	if s.Ramp != nil {
		c.ramp(*s.Ramp)
	}
	c.auto(s.Auto)
}

func (c *checker) value(key string, v Value) (ok bool) {
	data, err := v.MarshalJSON()
	var stored Value
	switch {
	case v.IsZero():
		c.failf(key, "is missing; give a value, such as true, 3 or \"blue\"")
	case err != nil:
		c.failf(key, "holds NaN or an infinity; use finite numbers")
	case len(data) > maxValueBytes:
		c.failf(key, "is %d bytes as JSON; keep it within %d", len(data), maxValueBytes)
	case stored.UnmarshalJSON(data) != nil || !stored.Equal(v):
		c.failf(key, "is not valid UTF-8; use text")
	default:
		return true
	}
	return false
}

func (c *checker) bound(key string, v float64) (ok bool) {
	if ok = math.Abs(v) <= maxBound; !ok {
		c.failf(key, "%v is out of range; give a number from -1e15 to 1e15", v)
	}
	return ok
}

func (c *checker) unused(key string, set bool, why string) {
	if set || c.written(key) {
		c.failf(key, "%s", why)
	}
}

func (c *checker) design(s Spec) {
	if !oneOf(c, "design", s.Design, neyman.Centered, neyman.Paper, neyman.Fixed) {
		return
	}
	applies := func(key string, v float64, design neyman.Rule) bool {
		if s.Design != design {
			c.unused(key, v != 0, fmt.Sprintf("does not apply to design %s; remove it, or set design: %s", s.Design, design))
		}
		return s.Design == design
	}
	share := func(key string, v float64, design neyman.Rule, example string) bool {
		if !applies(key, v, design) || !c.fraction(key, v, example) {
			return false
		}
		if v < leastShare || v > 1-leastShare {
			c.failf(key, "%v leaves an arm almost no units; give from %f to %f", v, leastShare, 1-leastShare)
			return false
		}
		return true
	}
	share("allocation", s.Allocation, neyman.Fixed, "0.5")
	minOK := share("min_allocation", s.MinAllocation, neyman.Centered, "0.05")
	maxOK := share("max_allocation", s.MaxAllocation, neyman.Centered, "0.95")
	if minOK && maxOK && s.MinAllocation > s.MaxAllocation {
		key := "min_allocation"
		if c.leftOut(key) {
			key = "max_allocation"
		}
		c.failf(key, "min_allocation %v is above max_allocation %v; lower the first or raise the second", s.MinAllocation, s.MaxAllocation)
	}
	if applies("clipping_exponent", s.ClippingExponent, neyman.Paper) {
		c.fraction("clipping_exponent", s.ClippingExponent, "0.333")
	}
}

func (c *checker) fraction(key string, v float64, example string) (ok bool) {
	if ok = v > 0 && v < 1; !ok {
		c.failf(key, "%v is out of range; give a number above 0 and below 1, such as %s", v, example)
	}
	return ok
}

func (c *checker) audience(a Audience) {
	var chosen []string
	if a.All {
		chosen = append(chosen, "all")
	}
	list := func(name string, values []string) {
		// An empty list would otherwise mean the default audience, which is wider.
		if values == nil {
			return
		}
		chosen = append(chosen, name)
		key := "audience." + name
		if len(values) == 0 {
			c.failf(key, "is empty; list at least one, or remove audience")
		}
		for i, v := range values {
			c.name(item(key, i), v, "one of the provider's "+name)
		}
	}
	list("variants", a.Variants)
	list("reasons", a.Reasons)
	list("rules", a.Rules)
	if len(chosen) > 1 {
		c.failf("audience", "has %s; keep one of them", strings.Join(chosen, " and "))
	}
}

// matches checks attributes with the values that they are compared with.
func (c *checker) matches(parent string, matches map[string][]Value, want, verb string) {
	for _, attribute := range slices.Sorted(maps.Keys(matches)) {
		key := field(parent, attribute)
		c.name(key, attribute, want)
		if len(matches[attribute]) == 0 {
			c.failf(key, "is empty; list the values to %s, or remove it", verb)
		}
		for i, v := range matches[attribute] {
			if c.value(item(key, i), v) && v.Type() == "object" {
				c.failf(item(key, i), "is a structure; %s by strings, numbers or booleans", verb)
			}
		}
	}
}

func (c *checker) segments(s Segments) {
	c.name("segments.attribute", s.Attribute, "a context attribute")
	switch n := len(s.Values); {
	case n == 0:
		c.failf("segments.values", "is missing; list the attribute's values, such as [ios, android]")
	case n > MaxSegments:
		c.failf("segments.values", "has %d entries; keep at most %d, and the rest fall in %q", n, MaxSegments, OtherSegment)
		return
	}
	c.values("segments.values", s.Values, OtherSegment)
}

// values checks those by which units are grouped. reserved has the names of the groups for all other units.
func (c *checker) values(parent string, values []string, reserved ...string) {
	for i, v := range values {
		switch key := item(parent, i); {
		case !c.label(key, v, "a value of the attribute"):
		case slices.Contains(reserved, v):
			c.failf(key, "%q already holds every unit that matches no value; remove it", v)
		case slices.Contains(values[:i], v):
			c.failf(key, "%q is listed twice; remove one", v)
		}
	}
}

// oneOf checks a key that takes one of a few words. Every such key must be checked
// here, because that is how [DecodeSpec] finds a word of a later release.
func oneOf[T ~string](c *checker, key string, v T, allowed ...T) (ok bool) {
	if slices.Contains(allowed, v) {
		return true
	}
	words := make([]string, len(allowed))
	for i, word := range allowed {
		words[i] = string(word)
	}
	if v == "" {
		c.failf(key, "is missing; use one of: %s", strings.Join(words, ", "))
	} else {
		c.failf(key, "%s is unknown; %s", quote(string(v)), suggest(string(v), words))
		c.unknownWord = fmt.Errorf("unknown value %s of %s", quote(string(v)), key)
	}
	return false
}
