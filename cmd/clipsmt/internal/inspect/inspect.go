// Package inspect says what a run knows of one unit.
package inspect

import (
	"context"
	"fmt"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// A Unit is one id in one run. Its JSON form is the command's.
type Unit struct {
	Flag string `json:"flag"`
	Run  int    `json:"run"`
	ID   string `json:"id"`
	// Key is the unit's name in an export.
	Key      string `json:"key"`
	Enrolled bool   `json:"enrolled"`
	// Override is the arm that the spec's overrides give it, if any.
	Override string `json:"override,omitempty"`
	*Enrolment
	// Reasons says why it may not be enrolled, the likeliest first.
	Reasons []Reason `json:"reasons,omitempty"`

	run experiment.Run
}

// An Enrolment is what is stored of an enrolled unit.
type Enrolment struct {
	Arm string `json:"arm"`
	// Dropped is set if its arm is a treatment that was dropped, after which it gets control.
	Dropped    *experiment.Drop `json:"dropped,omitempty"`
	EnrolledAt time.Time        `json:"enrolled_at"`
	Stage      int              `json:"stage"`
	// Allocation is the probability of treatment with which it enrolled.
	Allocation float64 `json:"allocation"`
	// Chance is the probability that it had of getting its arm. It is set only with several treatments.
	Chance  float64 `json:"chance,omitempty"`
	Segment string  `json:"segment"`
	// Covariates is keyed by the export's names for them.
	Covariates map[string]float64 `json:"covariates"`
	// Breakdowns has its group in each of the spec's, by attribute.
	Breakdowns map[string]string `json:"breakdowns,omitempty"`
	// Totals has each metric's total, and Outcomes has those clamped. Ratios are
	// in neither, and nor is a metric that joined the run after the unit had enrolled.
	Totals   map[string]float64 `json:"totals"`
	Outcomes map[string]float64 `json:"outcomes"`
	// Values has the rounded values of its events for each percentile, whose total is their number.
	Values map[string][]float64 `json:"values,omitempty"`
	// OpenWindows has the metrics for which its events still count, or will.
	OpenWindows map[string]Window `json:"open_windows"`

	now time.Time
}

// A Window is the time in which a unit's events count for a metric.
type Window struct {
	Opens time.Time `json:"opens"`
	// Closes is nil for a metric with no window.
	Closes *time.Time `json:"closes"`
}

// Find looks an id up in a flag's run, which is the current one if number is 0.
func Find(ctx context.Context, st *store.Store, flag string, number int, id string) (Unit, error) {
	tally, err := st.Tally(ctx, flag, number)
	if err != nil {
		return Unit{}, err
	}
	run := tally.Run
	if run.Pruned {
		return Unit{}, fmt.Errorf("run %d of %q was pruned, so it no longer knows which units it had; restore a backup to another Redis, and inspect that", run.Number, flag)
	}
	u := Unit{Flag: flag, Run: run.Number, ID: id, Key: experiment.Identify(run.Salt, id).Key.String(), run: run}
	if arm, ok := run.Spec.OverriddenArms()[id]; ok {
		u.Override = run.Spec.Variants()[arm].Name
	}
	record, enrolled, err := st.Find(ctx, run, id)
	switch {
	case err != nil:
	case enrolled:
		u.Enrolled, u.Enrolment = true, enrolmentOf(run, record, tally.At)
	default:
		u.Reasons, err = reasons(ctx, st, tally, id, u.overriddenTo())
	}
	return u, err
}

// overriddenTo says what the spec's overrides give the unit, or is empty.
func (u Unit) overriddenTo() string {
	if display.DropOf(&u.run, u.Override) != nil {
		return "control (since " + u.Override + " was dropped)"
	}
	return u.Override
}

func enrolmentOf(run experiment.Run, r store.Record, now time.Time) *Enrolment {
	arm := run.Spec.Variants()[r.Arm].Name
	e := &Enrolment{
		Arm: arm, Dropped: display.DropOf(&run, arm), EnrolledAt: r.EnrolledAt, Stage: r.Stage, Allocation: r.Allocation, Segment: run.Spec.SegmentNames()[r.Segment],
		Covariates: map[string]float64{}, Totals: map[string]float64{}, Outcomes: map[string]float64{},
		Values: map[string][]float64{}, OpenWindows: map[string]Window{}, Breakdowns: map[string]string{}, now: now,
	}
	if run.Spec.TreatmentCount() > 1 {
		e.Chance = r.Chance
	}
	for i, column := range run.Spec.Columns() {
		e.Covariates[column.Name] = r.Covariates[i]
	}
	for i, b := range run.Spec.Breakdowns {
		e.Breakdowns[b.Attribute] = b.Name(r.Group(i))
	}
	for i, m := range run.Spec.Metrics {
		if m.Kind == experiment.Ratio || r.Stage < run.JoiningOf(i).Stage {
			continue
		}
		e.Totals[m.Name], e.Outcomes[m.Name] = r.Totals[i], r.Outcomes[i]
		if m.Kind == experiment.Percentile {
			e.Values[m.Name] = append([]float64{}, r.Values(i)...)
		}
		w := Window{Opens: r.EnrolledAt.Add(time.Duration(m.After))}
		if m.Window > 0 {
			w.Closes = new(r.EnrolledAt.Add(time.Duration(m.Window)))
		}
		if run.State != experiment.Stopped && (w.Closes == nil || !now.After(*w.Closes)) {
			e.OpenWindows[m.Name] = w
		}
	}
	return e
}
