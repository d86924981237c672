package dashboard

import (
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// An enrolmentView shows the units, and the first metric's effect, by date of enrolment.
type enrolmentView struct {
	// Span is the length of a period, such as "day".
	Span        string
	Periods     []periodRow
	UnitsChart  *chart
	EffectChart *chart
	// AnyOpen says that some of the effects drawn may still change.
	AnyOpen bool
}

type periodRow struct {
	report.Period
	Date, Effect, Range string
}

// newEnrolmentView is nil until a unit has enrolled.
func newEnrolmentView(r report.Report) *enrolmentView {
	if len(r.Enrolment) == 0 {
		return nil
	}
	v := &enrolmentView{Span: "day"}
	if days := r.Enrolment[0].Days; days == 7 {
		v.Span = "week"
	} else if days > 1 {
		v.Span = fmt.Sprintf("%d days", days)
	}
	m := overAllUnits(r.Metrics[0])
	for _, p := range r.Enrolment {
		row := periodRow{Period: p, Date: p.From.Format(time.DateOnly)}
		// A lone period has nothing to be compared with, and its narrower interval could contradict the decision.
		if p.Interval != nil && len(r.Enrolment) > 1 {
			row.Effect, row.Range = m.Scale().Effect(p.ATE), m.Scale().Interval(p.Interval)
			v.AnyOpen = v.AnyOpen || p.Provisional
		}
		v.Periods = append(v.Periods, row)
	}
	v.UnitsChart, v.EffectChart = v.unitsChart(), v.effectChart(m)
	return v
}

// dates returns an axis with each period's index in the middle of its slot, and labels for a few.
func (v *enrolmentView) dates() (x axis, ticks []tick) {
	const most = 4
	n := len(v.Periods)
	x = axis{-0.5, float64(n) - 0.5}
	step := (n + most - 1) / most
	for i := (n - 1) % step / 2; i < n; i += step {
		ticks = append(ticks, tick{x.at(float64(i)), v.Periods[i].From.Format("Jan 2")})
	}
	return x, ticks
}

func (v *enrolmentView) unitsChart() *chart {
	var most int64
	for _, p := range v.Periods {
		most = max(most, p.Units.Total())
	}
	// The axis reaches 4 at least, so that no tick is a fraction of a unit.
	y := axis{1.05 * float64(max(most, 4)), 0}
	x, dates := v.dates()
	c := &chart{
		Description: fmt.Sprintf("Units by %s, from %s: at most %s. The table below has the numbers.", v.Span, v.Periods[0].Date, display.Count(most)),
		Tone:        "plain",
		X:           dates, Y: y.ticks(5, compact), Baseline: y.at(0),
	}
	half := min(0.38, 0.08*float64(len(v.Periods)))
	for i, p := range v.Periods {
		left, right, top := x.at(float64(i)-half), x.at(float64(i)+half), y.at(float64(p.Units.Total()))
		c.Bars = append(c.Bars, bar{
			Title: p.Date + ": " + display.Units(p.Units.Total()),
			Area:  between([]point{{left, top}, {right, top}}, []point{{left, 100}, {right, 100}}),
		})
	}
	return c
}

// effectChart is nil until there is an interval to draw.
func (v *enrolmentView) effectChart(m report.Metric) *chart {
	if !slices.ContainsFunc(v.Periods, func(p periodRow) bool { return p.Range != "" }) {
		return nil
	}
	var lo, hi float64
	for _, p := range v.Periods {
		if p.Range != "" {
			lo, hi = min(lo, p.Interval[0]), max(hi, p.Interval[1])
		}
	}
	y := effectAxis(lo, hi)
	x, dates := v.dates()
	c := &chart{
		Description: fmt.Sprintf("The effect on %s by date of enrolment, with intervals. The table below has the numbers.", m.Name),
		Tone:        "plain",
		X:           dates,
	}
	for i, p := range v.Periods {
		if p.Range != "" {
			c.Whiskers = append(c.Whiskers, whisker{
				Title: fmt.Sprintf("%s: %s (%s)", p.Date, p.Effect, p.Range), Open: p.Provisional,
				X: x.at(float64(i)), Lo: y.at(p.Interval[0]), Mid: y.at(*p.ATE), Hi: y.at(p.Interval[1]),
			})
		}
	}
	return c.effects(y, m.Scale())
}
