package store

import (
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// This file is the Go side of the health fields of lua/clamped.lua, outcomes.lua, leftout.lua and track.lua.

// healthField returns the name of a count, such as "lost:0:1:7".
func healthField(name string, indexes ...int) string {
	for _, i := range indexes {
		name += ":" + itoa(i)
	}
	return name
}

func parseOutcomes(fields hash, spec experiment.Spec) experiment.Outcomes {
	o := experiment.Outcomes{
		Metrics: parseMetricEvents(fields, spec, experiment.Treatment),
		Events:  fields.int("itemised:events"), AfterWindow: fields.int("itemised:after_window"), Forgotten: fields.int("itemised:forgotten"),
	}
	if spec.TreatmentCount() == 1 {
		return o
	}
	for m := range o.Metrics {
		o.Metrics[m].Arms[experiment.Treatment], o.Metrics[m].Tilt = experiment.ArmEvents{}, [len(o.Metrics[m].Tilt)]int64{}
	}
	for arm := experiment.Treatment; int(arm) <= spec.TreatmentCount(); arm++ {
		own := parseMetricEvents(fields, spec, arm)
		for m := range own {
			addEvents(&o.Metrics[m].Arms[experiment.Treatment], own[m].Arms[experiment.Treatment])
		}
		o.ByTreatment = append(o.ByTreatment, own)
	}
	return o
}

// parseMetricEvents returns each metric's counts for control and one treatment.
func parseMetricEvents(fields hash, spec experiment.Spec, treatment experiment.Arm) []experiment.MetricEvents {
	fill := func(counts []int64, name string, first int) {
		for i := range counts {
			counts[i] = fields.int(healthField(name, first+i))
		}
	}
	all := make([]experiment.MetricEvents, len(spec.Metrics))
	for m := range all {
		events, windowed := &all[m], spec.Metrics[m].Window > 0
		events.Early, events.AfterClose = fields.int(healthField("early", m)), fields.int(healthField("after_close", m))
		fill(events.Tilt[:], healthField("tilt", m), int(treatment-1)*len(events.Tilt))
		if windowed {
			fill(events.Late[:], healthField("late", m), 0)
			fill(events.LostByHour[:], healthField("lost_hour", m), 0)
		}
		for i, a := range [2]int{int(experiment.Control), int(treatment)} {
			arm := &events.Arms[i]
			arm.Counted, arm.BeyondMax = fields.int(healthField("counted", m, a)), fields.int(healthField("beyond_max", m, a))
			arm.TooLow, arm.TooHigh = fields.int(healthField("too_low", m, a)), fields.int(healthField("too_high", m, a))
			arm.LeftOut = fields.int(healthField("left_out", m, a))
			arm.Capped, arm.Floored = parseClamped(fields[healthField("capped", m, a)]), parseClamped(fields[healthField("floored", m, a)])
			if windowed {
				fill(arm.Lost[:], healthField("lost", m, a), 0)
			}
		}
	}
	return all
}

func addEvents(to *experiment.ArmEvents, e experiment.ArmEvents) {
	to.Counted, to.BeyondMax, to.LeftOut = to.Counted+e.Counted, to.BeyondMax+e.BeyondMax, to.LeftOut+e.LeftOut
	to.TooLow, to.TooHigh = to.TooLow+e.TooLow, to.TooHigh+e.TooHigh
	to.Capped, to.Floored = bothClamped(to.Capped, e.Capped), bothClamped(to.Floored, e.Floored)
	for group, n := range e.Lost {
		to.Lost[group] += n
	}
}

func bothClamped(a, b experiment.Clamped) experiment.Clamped {
	return experiment.Clamped{Units: a.Units + b.Units, Cut: a.Cut + b.Cut, CutSquares: a.CutSquares + b.CutSquares}
}

// parseClamped takes a damaged row for an empty one, since no estimate needs it.
// A row goes below 0 when a unit leaves a bound, if it was taken past that by a host that keeps no such rows.
func parseClamped(row string) experiment.Clamped {
	var v [3]float64
	for i, field := range strings.SplitN(row, " ", len(v)) {
		if f, err := parseFinite(field); err == nil {
			v[i] = max(f, 0)
		}
	}
	if v[0] == 0 {
		return experiment.Clamped{}
	}
	return experiment.Clamped{Units: int64(v[0]), Cut: v[1], CutSquares: v[2]}
}

// A unit's cut is how far its total is beyond a bound. These limits on it are in multiples of the distance
// between the bounds. A lesser cut is roundoff, and a greater one would wipe out the others' share of the sums.
const leastCut, greatestCut = 1e-9, 1e6

// A clampTable adds up, by their health fields, the units that are beyond a bound.
type clampTable map[string]experiment.Clamped

func (t clampTable) observe(l *layout, r Record) {
	for m, total := range r.Totals {
		slot := l.Metric(m)
		cut, span, bound := math.Abs(total-r.Outcomes[m]), slot.Greatest-slot.Least, "capped"
		if total < r.Outcomes[m] {
			bound = "floored"
		}
		if cut > leastCut*span || slot.Capped && total == slot.Greatest {
			field, cut := healthField(bound, m, int(r.Arm)), min(cut, greatestCut*span)
			t[field] = bothClamped(t[field], experiment.Clamped{Units: 1, Cut: cut, CutSquares: cut * cut})
		}
	}
}

// replaceIn returns the fields and values of a health hash, with the table's rows for its own.
func (t clampTable) replaceIn(health []string) (entries []string) {
	for pair := range slices.Chunk(health, 2) {
		if !strings.HasPrefix(pair[0], "capped:") && !strings.HasPrefix(pair[0], "floored:") {
			entries = append(entries, pair...)
		}
	}
	for field, c := range t {
		entries = append(entries, field, itoa(c.Units)+" "+ftoa(c.Cut)+" "+ftoa(c.CutSquares))
	}
	return entries
}
