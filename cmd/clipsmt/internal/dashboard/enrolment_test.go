package dashboard

import (
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// month is the units that enrol, one a minute, over 31 dates.
const month = 30*24*60 + 800

func TestOnePeriodShowsNoSecondInterval(t *testing.T) {
	page, _ := shown(rates("a", 800, 0.2, 0.3))
	has(t, page, `id="units">800<`)
	lacks(t, page, "whisker", "by date", "by day")
}

func TestAMonthOfPeriods(t *testing.T) {
	tally := planned("a", month, 0.06, 1)
	r := report.Build(tally)
	page, _ := shown(tally)
	card := part(page, `id="by-date"`, "</details>")
	// The window is a day long, and the last stage of March ended more than a day ago.
	for text, want := range map[string]int{`class="column"`: 31, `class="whisker`: 31, "<li>": 31, "whisker open": 1, "windows open": 1} {
		if got := strings.Count(card, text); got != want {
			t.Errorf("%d of %q, want %d", got, text, want)
		}
	}
	has(t, card, "Hollow dots", "do not decide by them", "2026-04-01 <small>windows open")

	v := newEnrolmentView(r)
	for i, p := range r.Enrolment {
		has(t, part(card, "<li><span>"+v.Periods[i].Date, "</li>"), display.Count(p.Units.Total()), v.Periods[i].Range)
		w, zero := v.EffectChart.Whiskers[i], v.EffectChart.Baseline
		if (w.Mid < zero) != (*p.ATE > 0) || w.Lo < zero != (p.Interval[0] > 0) || w.Hi < 0 || w.Lo > 100 || w.Hi >= w.Mid || w.Mid >= w.Lo {
			t.Errorf("%v is drawn as %+v, with zero at %v", *p.Interval, w, zero)
		}
	}
}

func TestBarsAreAsTallAsTheirUnits(t *testing.T) {
	v := enrolmentView{Periods: []periodRow{
		{Period: report.Period{Units: report.Units{Control: 60, Treatment: 40}}}, {}, {Period: report.Period{Units: report.Units{Control: 21}}},
	}}
	// The axis runs from 105 at the top.
	for i, want := range []string{"8.67,4.76 24.67,4.76 24.67,100 8.67,100 ", "42,100 58,100 58,100 42,100 ", "75.33,80 91.33,80 91.33,100 75.33,100 "} {
		if got := v.unitsChart().Bars[i].Area; got != want {
			t.Errorf("bar %d is %q, want %q", i, got, want)
		}
	}
}

func TestALongRunGoesByWeeks(t *testing.T) {
	page, _ := shown(rates("a", 50000, 0, 0))
	has(t, page, "Units by week", "too little data</small>")
}
