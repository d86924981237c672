package experiment

import (
	"slices"
	"strings"
)

// exportColumns share a header with the metrics' names.
var exportColumns = []string{"unit", "stage", "arm", "propensity", "enrolled_at", "segment", "covariate"}

func (c *checker) metrics(metrics []Metric) {
	switch n := len(metrics); {
	case n == 0:
		c.failf("metrics", "is missing; list at least one, such as {name: conversion, event: purchase, kind: binary}")
	case n > MetricLimit:
		c.failf("metrics", "has %d entries; keep at most %d", n, MetricLimit)
		return
	}
	for i, m := range metrics {
		key := item("metrics", i)
		c.metric(key, m, metrics[:i], metrics)
		if i > 0 {
			continue
		}
		if m.Kind == Percentile {
			c.failf(key+".kind", "a percentile cannot be the first metric, which the allocation and the horizon follow; put a metric of another kind before it")
		}
		if m.Informational {
			c.failf(key+".informational", "the first metric decides, so it cannot be informational; put another before it")
		}
	}
}

// metric checks one of a spec's metrics, or of a library's. A ratio's parts are among all.
func (c *checker) metric(key string, m Metric, earlier, all []Metric) {
	// Warehouses fold the case of column names.
	same := func(name string) bool { return strings.EqualFold(name, m.Name) }
	switch {
	case !c.label(key+".name", m.Name, "a name for the report"):
	case slices.ContainsFunc(exportColumns, same):
		c.failf(key+".name", "%q is a column of the export (%s); choose another name", m.Name, strings.Join(exportColumns, ", "))
	case slices.ContainsFunc(earlier, func(o Metric) bool { return same(o.Name) }):
		c.failf(key+".name", "%q names an earlier metric too; choose another name", m.Name)
	}
	if m.Kind == Ratio {
		c.ratio(key, m, all)
	} else {
		c.events(key, m)
	}
	oneOf(c, key+".goal", m.Goal, Increase, Decrease)
	c.informational(key+".informational", m)
}

func (c *checker) informational(key string, m Metric) {
	switch {
	case !m.Informational:
	case m.Guardrail:
		c.failf(key, "an informational metric never decides, so it cannot be a guardrail; remove one of the two")
	case m.HasMargin():
		c.failf(key, "an informational metric never decides, so it cannot have a margin; remove one of the two")
	}
}

// valueAttribute checks a metric's key value.
func (c *checker) valueAttribute(key string, m Metric) {
	if m.Value == "" && !c.written(key) || !c.name(key, m.Value, "the tracking attribute that has the amount") {
		return
	}
	if (m.Kind == Binary || m.Kind == Count) && m.Above == nil && m.Below == nil {
		c.failf(key, "a %s metric uses a value only for above or below; remove it, or use kind sum", m.Kind)
	}
}

// events checks a metric that has events of its own.
func (c *checker) events(key string, m Metric) {
	c.name(key+".event", m.Event, "the event name that the app passes to Track")
	if oneOf(c, key+".kind", m.Kind, Binary, Count, Sum, Ratio, Percentile) {
		if m.Kind == Percentile {
			c.percentile(key, m)
		} else {
			c.bounds(key, m)
			c.notPercentile(key, m)
		}
		c.margin(key+".margin", m)
		c.valueAttribute(key+".value", m)
		const why = "applies only to kind ratio; remove it"
		c.unused(key+".numerator", m.Numerator != "", why)
		c.unused(key+".denominator", m.Denominator != "", why)
	}
	switch {
	case (m.Window != 0 || c.written(key+".window")) && m.Window < minWindow:
		c.failf(key+".window", "%v is too short; give at least %v, or leave it out to count events without end", m.Window.Short(), minWindow.Short())
	case m.After < 0:
		c.failf(key+".after", "%v is negative; give the time from enrolment at which events begin to count, such as 7d", m.After.Short())
	case m.Window > 0 && m.After >= m.Window:
		c.failf(key+".window", "%v is not beyond after, so no event could count; both count from enrolment, so week two is after: 7d, window: 14d", m.Window.Short())
	}
	if m.Where != nil {
		if len(*m.Where) == 0 {
			c.failf(key+".where", "is empty; give tracking attributes with their values, such as {category: shoes}, or remove it")
		}
		c.matches(key+".where", *m.Where, "a tracking attribute", "count")
	}
	aboveOK, belowOK := m.Above != nil && c.bound(key+".above", *m.Above), m.Below != nil && c.bound(key+".below", *m.Below)
	if aboveOK && belowOK && *m.Below <= *m.Above {
		c.failf(key+".below", "no value is both above %v and below %v; for the two ends of a range, use two metrics", *m.Above, *m.Below)
	}
}

func (c *checker) ratio(key string, m Metric, metrics []Metric) {
	_, numeratorOK := c.reference(key+".numerator", m.Numerator, metrics)
	denominator, denominatorOK := c.reference(key+".denominator", m.Denominator, metrics)
	const why = "does not apply to a ratio; give it to the numerator or the denominator"
	switch {
	case !numeratorOK || !denominatorOK:
	case m.Numerator == m.Denominator:
		c.failf(key+".denominator", "is the numerator too; name another metric")
	case denominator.Min < 0:
		c.failf(key+".denominator", "%s can be negative, so its mean may be 0; give it no min, or name another metric", quote(m.Denominator))
	case m.Window != ratioWindow(metrics, m):
		c.failf(key+".window", "a ratio has the longer of its parts' windows; remove it, and give the window to both of them")
	}
	// The JSON form has an empty event.
	if m.Event != "" {
		c.failf(key+".event", why)
	}
	c.unused(key+".min", m.Min != 0, why)
	c.unused(key+".max", m.Max != 0, why)
	c.unused(key+".after", m.After != 0, why)
	c.unused(key+".value", m.Value != "", why)
	c.unused(key+".where", m.Where != nil, why)
	c.unused(key+".above", m.Above != nil, why)
	c.unused(key+".below", m.Below != nil, why)
	c.notPercentile(key, m)
	c.margin(key+".margin", m)
}

// reference returns the metric that a key names, which must give each unit an outcome.
func (c *checker) reference(key, name string, metrics []Metric) (_ Metric, ok bool) {
	var names []string
	for _, m := range metrics {
		if m.Kind != Ratio && m.Kind != Percentile {
			names = append(names, m.Name)
		}
	}
	switch i := indexOf(metrics, name); {
	case name == "":
		c.failf(key, "is missing; name one of the metrics of kind binary, count or sum")
	case i < 0 && names != nil:
		c.failf(key, "no metric is named %s; %s", quote(name), suggest(name, names))
	case i < 0 || metrics[i].Kind == Ratio || metrics[i].Kind == Percentile:
		c.failf(key, "%s is no metric of kind binary, count or sum; name one", quote(name))
	default:
		return metrics[i], true
	}
	return Metric{}, false
}

func (c *checker) bounds(metric string, m Metric) {
	minKey, maxKey := metric+".min", metric+".max"
	if m.Kind == Binary {
		const why = "does not apply to a binary metric; remove it, or use kind count or sum"
		c.unused(minKey, m.Min != 0, why)
		c.unused(maxKey, m.Max != 0, why)
		return
	}
	minOK := c.bound(minKey, m.Min)
	if minOK && m.Min > 0 {
		c.failf(minKey, "%v is above 0, the outcome of a unit with no events; give 0 or less", m.Min)
	}
	switch {
	case !c.bound(maxKey, m.Max):
	case c.leftOut(maxKey), m.Max == 0 && m.Min == 0 && !c.written(maxKey):
		c.failf(maxKey, "is missing; a %s metric needs the cap on one unit's total, such as its 99th percentile", m.Kind)
	case m.Kind == Count && m.Max < 1:
		c.failf(maxKey, "%v is less than one event; give 1 or more", m.Max)
	case m.Max < 0:
		c.failf(maxKey, "%v is below 0, the outcome of a unit with no events; give 0 or more", m.Max)
	case m.Max == 0 && m.Min == 0:
		c.failf(maxKey, "0 would make every outcome 0; give the cap on one unit's total")
	}
}
