package experiment

import (
	"encoding/json"
	"fmt"
	"slices"
)

// A Difference is one key in which a spec differs from a run's.
//
// Deprecated: Only clipsmt's own packages need this.
type Difference struct {
	// Key names a metric by its name, as in "metrics.errors.window".
	Key string `json:"key"`
	// Old and New are nil for a key that is left out.
	Old json.RawMessage `json:"old"`
	New json.RawMessage `json:"new"`
	// Library says that the edit is the library's, and not the spec's own.
	Library bool `json:"library,omitempty"`
	// NeedsRestart says that only a new run can have the new value.
	NeedsRestart bool `json:"needs_restart,omitempty"`
	// Kept says why the run goes on with the old value. If it is empty, a difference that needs a restart is refused.
	Kept string `json:"kept,omitempty"`
}

// Differences compares the run's spec with a valid one, key by key. For the zero Run it lists the whole spec.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Run) Differences(next Spec) (all []Difference) {
	adopted := r.Adopted(next).WithDefaults()
	before, after, isNew := r.Spec.fields(), adopted.fields(), r.Spec.Metrics == nil
	if isNew {
		before = map[string]json.RawMessage{"flag": after["flag"]}
	}
	for _, key := range differingKeys(before, after) {
		if key == "metrics" {
			all = append(all, r.metricDifferences(adopted, next)...)
			continue
		}
		refused := !isNew && (!r.canTake(key, adopted) || key == "ramp" && slices.Max(adopted.Ramp.Shares) < r.Step().Share)
		var was, now map[string]json.RawMessage
		isValue := key == "control" || key == "treatment"
		if isValue || json.Unmarshal(before[key], &was) != nil || json.Unmarshal(after[key], &now) != nil {
			all = append(all, Difference{Key: key, Old: before[key], New: after[key], NeedsRestart: refused})
			continue
		}
		for _, name := range differingKeys(was, now) {
			all = append(all, Difference{Key: field(key, name), Old: was[name], New: now[name], NeedsRestart: refused})
		}
	}
	return append(all, r.keptDifferences(adopted, next)...)
}

// metricDifferences takes the spec both as the run would store it and as it was written.
func (r Run) metricDifferences(adopted, next Spec) (all []Difference) {
	before, stopped := r.Spec.WithDefaults().Metrics, r.State == Stopped
	var stay, order []string
	for _, was := range before {
		if indexOf(adopted.Metrics, was.Name) < 0 {
			all = append(all, Difference{Key: field("metrics", was.Name), Old: definition(was), NeedsRestart: true})
		} else {
			stay = append(stay, was.Name)
		}
	}
	for _, now := range adopted.Metrics {
		order = append(order, now.Name)
		at := indexOf(before, now.Name)
		if at < 0 {
			all = append(all, Difference{Key: field("metrics", now.Name), New: definition(now), NeedsRestart: before != nil && (stopped || !r.mayGain(adopted))})
			continue
		}
		library := r.libraryKeys(before[at], now, next)
		for _, key := range shownKeys(before[at], now) {
			d := metricDifference(key, before[at], now)
			d.Library, d.NeedsRestart = slices.ContainsFunc(library, func(k string) bool { return spelling(k) == key }), stopped || counts(key)
			all = append(all, d)
		}
	}
	if !slices.Equal(stay, order[:len(stay)]) {
		all = append(all, Difference{Key: "metrics", Old: jsonOf(stay), New: jsonOf(order), NeedsRestart: true})
	}
	return all
}

// keptDifferences returns the library's edits that the run does not take.
func (r Run) keptDifferences(adopted, next Spec) (all []Difference) {
	_, kept := r.adoptedMetrics(next)
	for _, now := range next.Metrics {
		at := indexOf(adopted.Metrics, now.Name)
		if kept[now.Name] == "" || at < 0 {
			continue
		}
		for _, key := range shownKeys(adopted.Metrics[at], now) {
			d := metricDifference(key, adopted.Metrics[at], now)
			d.Library, d.NeedsRestart, d.Kept = true, true, kept[now.Name]
			all = append(all, d)
		}
	}
	return all
}

// shownKeys returns the keys in which two definitions differ, as a file spells them.
func shownKeys(was, now Metric) (keys []string) {
	for _, key := range changedKeys(was, now) {
		keys = append(keys, spelling(key))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func metricDifference(key string, was, now Metric) Difference {
	return Difference{Key: field(field("metrics", now.Name), key), Old: writtenFields(was)[key], New: writtenFields(now)[key]}
}

// writtenFields returns a metric's keys as a file would have them, without its name.
func writtenFields(m Metric) map[string]json.RawMessage {
	fields := fieldsOf(m)
	if m.RelativeMargin != 0 {
		fields["margin"] = jsonOf(fmt.Sprintf("%.12g%%", 100*m.RelativeMargin))
	}
	if m.Event == "" {
		delete(fields, "event")
	}
	for _, key := range []string{"name", "relative_margin", "goal_stated"} {
		delete(fields, key)
	}
	return fields
}

func definition(m Metric) json.RawMessage { return jsonOf(writtenFields(m)) }

func jsonOf[T string | []string | map[string]json.RawMessage](v T) json.RawMessage {
	data, _ := json.Marshal(v) // these types always have a JSON form
	return data
}
