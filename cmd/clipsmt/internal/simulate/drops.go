package simulate

import (
	"slices"
	"strconv"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// This file has real reports drop a run's losers and decide it. A report after every stage would be slow. But
// every report of a run with a horizon has the same earlier looks, so one of the whole run says when to build the next.

// WithTreatments returns a spec with so many treatments, whose losers are dropped. Each is named by the number of its arm.
func WithTreatments(spec experiment.Spec, treatments int) experiment.Spec {
	if treatments < 2 {
		return spec
	}
	spec.Control, spec.Treatments = experiment.Int(0), map[string]experiment.Value{}
	for arm := 1; arm <= treatments; arm++ {
		spec.Treatments[strconv.Itoa(arm)] = experiment.Int(int64(arm))
	}
	spec.Auto = []experiment.AutoAction{experiment.AutoRevert, experiment.AutoNoGain}
	return spec
}

// DrawStage returns a stage of n units, with no times. count draws how many of
// some units have a chance, and sums draws each metric's sums for an arm's units.
func DrawStage(n int64, allocation float64, treatments int, closed experiment.ArmSet,
	count func(n int64, chance float64) int64, sums func(metric int, arm experiment.Arm, n int64) neyman.Sums, metrics int,
) experiment.Stage {
	var units [1 + experiment.MaxTreatments]int64
	treated, open := count(n, allocation), treatments-closed.Len()
	units[experiment.Control] = n - treated
	for arm := experiment.Treatment; open > 0; arm++ {
		if closed.Has(arm) {
			continue
		}
		if units[arm] = treated; open > 1 {
			units[arm] = count(treated, 1/float64(open))
		}
		treated, open = treated-units[arm], open-1
	}
	stage := experiment.Stage{Allocation: allocation, Closed: closed, Metrics: make([]neyman.Arms, metrics)}
	if treatments > 1 {
		stage.ByArm = make([]experiment.ArmSums, 1+treatments)
	}
	for m := range metrics {
		for arm := range experiment.Arm(1 + treatments) {
			drawn := sums(m, arm, units[arm])
			if stage.Sums(m, arm).Add(drawn); treatments > 1 {
				stage.ByArm[arm].Metrics = append(stage.ByArm[arm].Metrics, drawn)
			}
		}
	}
	return stage
}

// Decide returns the report of a run with a horizon, as it stood at the run's first decision. If there is
// none, or the run has one treatment, it is the report at the end. fill must add stages to a tally until the run's
// end, with no units for a dropped treatment, and set a time by which they have all closed.
func Decide(t experiment.Tally, fill func(*experiment.Tally)) report.Report {
	fill(&t)
	whole, now, spoiled := report.Build(t), t.Run.StartedAt, false
	for {
		next := nextVerdict(whole, now, t.At)
		// A warning may pass, so while one lasts the report is built again at each tenth more time.
		if again := now.Add(now.Sub(t.Run.StartedAt) / 10); spoiled && again.After(now) && again.Before(next) {
			next = again
		}
		if now = next; !now.Before(t.At) {
			return whole
		}
		soFar := t
		soFar.At, soFar.Stages = now, slices.DeleteFunc(slices.Clone(t.Stages), func(s experiment.Stage) bool { return s.LastAt.After(now) })
		r := report.Build(soFar)
		if r.Decision.First != nil {
			return r
		}
		spoiled = isSpoiled(r)
		if due := r.Due(); due != nil {
			for _, drop := range due {
				drop.At = now
				soFar.Run.Drops = append(soFar.Run.Drops, drop)
			}
			t = soFar
			fill(&t)
			whole = report.Build(t)
		}
	}
}

// nextVerdict returns the first time after now at which a comparison came to its end, or else the run's end.
func nextVerdict(r report.Report, now, end time.Time) time.Time {
	for _, c := range r.Comparisons {
		if at := c.Decision.ReachedAt; at != nil && at.After(now) && at.Before(end) {
			end = *at
		}
	}
	return end
}

func isSpoiled(r report.Report) bool {
	return slices.ContainsFunc(r.Health.Warnings, func(w report.Warning) bool { return w.Spoils })
}

// JudgedUnits returns the units of all arms on which a report's last comparison was judged.
func JudgedUnits(r report.Report) int64 {
	units := r.Metrics[0].Units
	for _, c := range r.Comparisons {
		units = max(units, c.Metrics[0].Units)
	}
	return units
}
