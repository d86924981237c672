package dashboard

import (
	"sync"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A snapshot is a run as it was read. Its charts are drawn only if its page is opened.
type snapshot struct {
	report report.Report
	view   func() *experimentView
}

func newSnapshot(t experiment.Tally) *snapshot {
	r := report.Build(t)
	return &snapshot{r, sync.OnceValue(func() *experimentView { return newExperimentView(t, r) })}
}

type experimentView struct {
	report.Report
	// Cards has one entry for each metric; the first leads the page.
	Cards           []metricView
	AllocationChart *chart
	Counters        []counter
}

type metricView struct {
	result
	Traits, Variance string
	// VarianceSaved is the share saved against a 50/50 test.
	VarianceSaved string
	Forest        forest
	Chart         *chart
}

// A result is a metric with its numbers written out.
type result struct {
	report.Metric
	Effect, Range, Lift, ControlMean, TreatmentMean string
}

func newResult(m report.Metric) result {
	scale := display.ScaleOf(m.Kind, m.SE, m.Control.Mean, m.Treatment.Mean)
	r := result{Metric: m, ControlMean: scale.Mean(m.Control.Mean), TreatmentMean: scale.Mean(m.Treatment.Mean)}
	// An effect without its interval invites a decision that the data cannot bear.
	if m.Interval != nil {
		r.Effect, r.Range, r.Lift = scale.Effect(m.ATE), scale.Interval(m.Interval), display.Lift(m.Lift, m.LiftInterval)
	}
	return r
}

func newExperimentView(t experiment.Tally, r report.Report) *experimentView {
	v := &experimentView{Report: r, Counters: counters(r.Health)}
	for i, m := range r.Metrics {
		history := report.History(t, i)
		if i == 0 {
			v.AllocationChart = allocationChart(t, history)
		}
		card := metricView{
			result: newResult(m),
			Traits: display.Traits(m.Kind, m.Goal, m.Window, m.Guardrail),
			Forest: newForest(r, i),
			Chart:  effectChart(m, history),
		}
		if m.VarianceRatio != nil {
			card.Variance = display.Variance(m.VarianceRatio, m.VarianceRemoved, r.Covariate)
			card.VarianceSaved = display.Percent(1 - *m.VarianceRatio)
		}
		v.Cards = append(v.Cards, card)
	}
	return v
}

// A listRow is an experiment in the list, or the reason that it cannot be read.
type listRow struct {
	Flag   string
	Err    error
	Report report.Report
	Lead   result
}

func newListRow(r report.Report) listRow {
	return listRow{Flag: r.Flag, Report: r, Lead: newResult(r.Metrics[0])}
}
