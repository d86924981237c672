package dashboard

import (
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A rampView shows a ramp's steps, and how many units have had the treatment.
type rampView struct {
	Steps []stepRow
	// Exposure says in words who has had the treatment, and who gets it now.
	Exposure string
	// ExposureChart is nil until a unit has had it.
	StepsChart, ExposureChart *chart
}

type stepRow struct {
	Share float64
	// From is when the step began. If it is Planned, it is the earliest that it could.
	From    time.Time
	Planned bool
	Units   int64
}

// newRampView returns nil for a run with no ramp.
func newRampView(t experiment.Tally, r report.Report) *rampView {
	if r.Ramp == nil {
		return nil
	}
	v := &rampView{Exposure: display.Count(r.Units.Treatment) + " of the " + display.Units(r.Units.Total()) + " so far have had a treatment."}
	if r.Comparisons == nil {
		v.Exposure = strings.Replace(v.Exposure, "a treatment", "the treatment", 1)
	}
	treated := r.Units.Treatment
	for _, c := range r.Comparisons {
		if c.State == report.Dropped {
			treated -= c.Units.Treatment
		}
	}
	if r.State == experiment.Running && treated > 0 {
		v.Exposure += " About " + display.Share(r.Ramp.Share*float64(treated)/float64(r.Units.Total())) + " of the audience is treated now."
	}
	end, every := t.At, time.Duration(t.Run.Spec.Ramp.Every)
	if r.State == experiment.Stopped {
		end = t.Run.ChangedAt
	}
	upTo := r.Units.Total() + t.Counters.Forgotten
	for _, step := range slices.Backward(r.Ramp.Steps) {
		v.Steps, upTo = slices.Insert(v.Steps, 0, stepRow{Share: step.Share, From: step.At, Units: max(0, upTo-step.Units)}), step.Units
	}
	// Steps of an hour would be lost in a run of weeks, so the chart ends soon after the last.
	if last := r.Ramp.Steps[len(r.Ramp.Steps)-1].At; r.Ramp.NextShare == nil && len(v.Steps) > 1 {
		end = earlier(end, last.Add(max(every, last.Sub(r.StartedAt)/3)))
	}
	taken, next := len(v.Steps), t.At
	if r.Ramp.NextAt != nil && r.Ramp.NextAt.After(next) {
		next = *r.Ramp.NextAt
	}
	for _, share := range t.Run.Spec.Ramp.Shares {
		if share > r.Ramp.Share && r.State != experiment.Stopped {
			v.Steps, next = append(v.Steps, stepRow{Share: share, From: next, Planned: true}), next.Add(every)
		}
	}
	until := end
	if len(v.Steps) > taken {
		until = next
	}
	v.StepsChart, v.ExposureChart = stepsChart(v.Steps, newTimeline(r.StartedAt, until), end), exposureChart(t, r)
	return v
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

// stepsChart draws the steps up to now as taken, and the rest as planned.
func stepsChart(rows []stepRow, x timeline, now time.Time) *chart {
	y := axis{rows[len(rows)-1].Share, 0}
	var taken, planned []point
	for i, row := range rows {
		from, to, height := x.at(row.From), 100.0, y.at(row.Share)
		if i+1 < len(rows) {
			to = x.at(rows[i+1].From)
		}
		if !row.Planned {
			taken = append(taken, point{from, height}, point{min(to, x.at(now)), height})
		}
		if to > x.at(now) {
			planned = append(planned, point{max(from, x.at(now)), height}, point{to, height})
		}
	}
	end := taken[len(taken)-1]
	return &chart{
		Description: "The share of the audience that takes part, over time. The table below has the steps.",
		Tone:        "plain",
		X:           x.ticks(), Y: y.ticks(4, percentLabel), Baseline: 100,
		Line: list(taken), Band: between(taken, []point{{0, 100}, {end.X, 100}}), End: &end, Planned: list(planned),
	}
}

func exposureChart(t experiment.Tally, r report.Report) *chart {
	if r.Units.Treatment == 0 {
		return nil
	}
	stages := slices.SortedStableFunc(slices.Values(t.Stages), func(a, b experiment.Stage) int { return a.LastAt.Compare(b.LastAt) })
	// The axis reaches 4 at least, so that no tick is a fraction of a unit.
	x, y := newTimeline(r.StartedAt, stages[len(stages)-1].LastAt), axis{1.05 * float64(max(r.Units.Treatment, 4)), 0}
	line := []point{{0, 100}}
	var treated int64
	for _, stage := range stages {
		if n := stage.Metrics[0].Treatment.N; n > 0 {
			treated += n
			line = append(line, point{x.at(stage.LastAt), y.at(float64(treated))})
		}
	}
	return &chart{
		Description: "The number of treated units over time, which has reached " + display.Count(treated) + ".",
		Tone:        "plain",
		X:           x.ticks(), Y: y.ticks(4, compact), Baseline: 100, Line: list(thin(line)), End: &line[len(line)-1],
	}
}
