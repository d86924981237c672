package experiment

import (
	"encoding/json"
	"slices"
)

// Adopted returns a spec as the run would store it. Its breakdowns are in the order that the
// run's records have, and it leaves out each edit of the library that the run cannot take.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Run) Adopted(next Spec) Spec {
	next.Metrics, _ = r.adoptedMetrics(next)
	next.Breakdowns = inOrderOf(r.Spec.Breakdowns, next.Breakdowns)
	// If only its describing keys differ, the rest of a stopped run's spec stays as it was stored.
	stored := r.Spec
	stored.Description, stored.Owner, stored.Tags, stored.uses = next.Description, next.Owner, next.Tags, next.uses
	stored.Overrides, stored.NamedOverrides = next.Overrides, next.NamedOverrides
	if r.State == Stopped && sameFile(stored, next) {
		return stored
	}
	return next
}

// adoptedMetrics also says, by name, why the run keeps its definition of a library's metric.
//
// A run takes all of an edit to a library's metric or none of it, because a
// new goal or margin may make sense only for the new way of counting.
func (r Run) adoptedMetrics(next Spec) (metrics []Metric, kept map[string]string) {
	if next.uses == nil {
		return next.Metrics, nil
	}
	before := r.Spec.WithDefaults().Metrics
	metrics, kept = next.WithDefaults().Metrics, map[string]string{}
	for i, m := range metrics {
		if at := indexOf(before, m.Name); at >= 0 {
			if why := r.whyKept(before[at], m, next); why != "" {
				metrics[i], kept[m.Name] = r.withOwnKeys(before[at], m, next), why
			}
		}
	}
	metrics = r.withParts(metrics, next)
	for i, m := range metrics {
		if m.Kind == Ratio && (next.borrows(m.Name) || kept[m.Numerator] != "" || kept[m.Denominator] != "") {
			metrics[i].Window = ratioWindow(metrics, m)
		}
	}
	return metrics, kept
}

// borrows reports whether a metric is as a file took it from the library. A Go program may have changed it since.
func (s Spec) borrows(metric string) bool {
	read, i := s.uses[metric].read, indexOf(s.Metrics, metric)
	return read != nil && i >= 0 && len(slices.DeleteFunc(changedKeys(*read, s.Metrics[i]), func(key string) bool { return key == "goal_stated" })) == 0
}

// libraryKeys returns the keys in which a metric has changed, though the spec's entry
// neither has them nor had them. That entry may have been written out in full before.
func (r Run) libraryKeys(was, now Metric, next Spec) []string {
	earlier, known := r.Spec.uses[now.Name]
	u := next.uses[now.Name]
	if !next.borrows(now.Name) || known && earlier.Name != u.Name {
		return nil
	}
	return slices.DeleteFunc(changedKeys(was, now), func(key string) bool {
		return slices.Contains(u.Own, spelling(key)) || slices.Contains(earlier.Own, spelling(key))
	})
}

// whyKept says why the run cannot take the library's edit of a metric. It is empty if there is no edit, or the run can take it.
func (r Run) whyKept(was, now Metric, next Spec) string {
	keys := r.libraryKeys(was, now, next)
	recounted := func(part string) bool {
		i, j := indexOf(r.Spec.Metrics, part), indexOf(next.Metrics, part)
		return i >= 0 && j >= 0 && slices.ContainsFunc(r.libraryKeys(r.Spec.Metrics[i], next.Metrics[j], next), counts)
	}
	switch {
	case len(keys) == 0:
		return ""
	case r.State == Stopped:
		return "it is stopped"
	case slices.ContainsFunc(keys, counts), recounted(now.Numerator), recounted(now.Denominator):
		return "the library now counts it differently"
	case slices.Contains(keys, "informational") && r.Format() < joiningFormat:
		return "informational would take the run to format 3, which older apps refuse"
	}
	return ""
}

// withOwnKeys returns the run's definition of a metric, with any edits of the spec's own entry.
func (r Run) withOwnKeys(was, now Metric, next Spec) (m Metric) {
	fields, edited, library := fieldsOf(was), fieldsOf(now), r.libraryKeys(was, now, next)
	for _, key := range changedKeys(was, now) {
		if !slices.Contains(library, key) {
			fields[key] = edited[key]
		}
	}
	data, _ := json.Marshal(fields) // these came from JSON, and a key that is gone becomes null
	_ = json.Unmarshal(data, &m)
	return m
}

// withParts gives the library's ratios the parts that they have in the run, in the places that they have
// there. A spec does not say where such parts go, and the library may since have given a ratio others.
func (r Run) withParts(metrics []Metric, next Spec) []Metric {
	isPart := func(name string, among []Metric) bool {
		return slices.ContainsFunc(among, func(m Metric) bool {
			return next.borrows(m.Name) && (m.Numerator == name || m.Denominator == name)
		})
	}
	rest := slices.DeleteFunc(slices.Clone(metrics), func(m Metric) bool { return next.uses[m.Name].implied && !isPart(m.Name, metrics) })
	var places []int
	for i, was := range r.Spec.Metrics {
		// Which metric comes first is always the spec's own choice.
		if i > 0 && was.Name != metrics[0].Name && isPart(was.Name, r.Spec.Metrics) {
			places, rest = append(places, i), slices.DeleteFunc(rest, func(m Metric) bool { return m.Name == was.Name })
		}
	}
	for _, i := range places {
		part := r.Spec.Metrics[i]
		if at := indexOf(metrics, part.Name); at >= 0 {
			part = metrics[at]
		}
		rest = slices.Insert(rest, min(i, len(rest)), part)
	}
	return rest
}
