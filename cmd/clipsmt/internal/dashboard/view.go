package dashboard

import (
	"sync"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A snapshot is a run as it was read. Its charts are drawn only if its page is opened.
type snapshot struct {
	tally  experiment.Tally
	report report.Report
	item   agenda.Item
	view   func() *experimentView
}

func newSnapshot(t experiment.Tally) *snapshot {
	s := &snapshot{tally: t, report: report.Build(t)}
	s.item, s.view = agenda.Of(t.Run, &s.report), sync.OnceValue(s.newView)
	return s
}

type experimentView struct {
	report.Report
	Lead decisionView
	// Quote is the effect that the decision quotes. It is empty if there is none that can be trusted.
	Quote display.Effect
	// VarianceSaved is the first metric's, as a share of that of equal arms. It is empty unless the split is uneven.
	VarianceSaved string
	// RampView and Treatments are nil for a spec without those.
	RampView   *rampView
	Treatments *treatmentsView
	// Cards has one entry for each metric.
	Cards []metricView
	// EvidenceChart is nil without a horizon. TrendChart then has the first metric's effect as units accumulate.
	EvidenceChart, TrendChart *chart
	AllocationChart           *chart
	ByDate                    *enrolmentView
	Variants                  []experiment.Variant
	Counters                  []counter
}

func (s *snapshot) newView() *experimentView {
	t, r := s.tally, s.report
	v := &experimentView{
		Report: r, Lead: newDecisionView(s.item), RampView: newRampView(t, r), Treatments: newTreatmentsView(t.Run, r),
		ByDate: newEnrolmentView(r), Variants: t.Run.Spec.Variants(), Counters: counters(r.Health),
	}
	_, v.Quote = s.item.Effect()
	if ratio := r.Metrics[0].VarianceRatio; ratio != nil && v.Lead.Uneven {
		v.VarianceSaved = display.Percent(1 - *ratio)
	}
	for i, m := range r.Metrics {
		card, points := newMetricView(t, r, i), report.History(t, i)
		switch {
		case i > 0:
			card.Chart = effectChart(m, points)
		case r.Horizon > 0:
			// The points have the open-ended interval and open windows, so they could seem to contradict the decision.
			v.AllocationChart, v.EvidenceChart = allocationChart(t, points), evidenceChart(r, report.Path(t))
		default:
			v.AllocationChart, v.TrendChart = allocationChart(t, points), effectChart(m, points)
		}
		v.Cards = append(v.Cards, card)
	}
	return v
}

// overAllUnits returns a metric with its provisional result, if any, as the headline.
func overAllUnits(m report.Metric) report.Metric {
	m, _, _ = report.Decision{}.Wider(m)
	return m
}
