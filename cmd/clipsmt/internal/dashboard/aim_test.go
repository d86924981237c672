package dashboard

import (
	"html"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

// safe is [planned] under aim no_harm. Conversion may fall by 15%, and revenue by 40%.
func safe(flag string, units int, conversion, spend float64, changes ...func(*experiment.Spec)) experiment.Tally {
	return planned(flag, units, conversion, spend, append(changes, func(s *experiment.Spec) {
		s.Aim, s.Metrics[0].RelativeMargin, s.Metrics[1].RelativeMargin = experiment.NoHarm, 0.15, 0.4
	})...)
}

func lasting(d time.Duration) func(*experiment.Spec) {
	return func(s *experiment.Spec) { s.MinDuration = experiment.Duration(d) }
}

func TestEachEndingOfNoHarm(t *testing.T) {
	for _, c := range []struct {
		conversion, spend float64
		action            report.Action
		tone, zone, check string
	}{
		{0.05, 1, report.Ship, "better", "margin met", "conversion</strong>: within its margin of 15% (about 0."},
		{0.052, 0.7, report.Ship, "better", "margin met", "revenue</strong>: worse, but within its margin of 40% ("},
		{0.038, 1, report.Review, "hopeless", "hopeless", "conversion</strong>: next to no chance"},
		{0.005, 1, report.Revert, "worse", "beyond the margin", "conversion</strong>: worse, by more than its margin of 15% ("},
	} {
		tally := safe("a", 45000, c.conversion, c.spend)
		v := newSnapshot(tally).view()
		if got := drawnIn(t, v.EvidenceChart); v.Decision.First.Action != string(c.action) || got != c.tone {
			t.Errorf("at %v, %s is drawn in the zone %s: %s", c.conversion, v.Decision.First.Action, got, v.Decision.Reason)
		}
		has(t, v.EvidenceChart.Description, "past the boundary for "+c.zone)
		page, _ := shown(tally)
		page = html.UnescapeString(page)
		has(t, part(page, "<section", "</section>"), "Checks on every metric", c.check)
		has(t, page, "Aim</dt><dd>no harm", ">margin met</text>", ">beyond the margin</text>", "margin of 0.5 pp (", "of control's mean)")
		lacks(t, page, "widened")
	}
}

func TestAnAimHasTheStraightFutilityBound(t *testing.T) {
	c := evidenceChart(report.Build(planned("a", 0, 0, 1, func(s *experiment.Spec) { s.Aim = experiment.Gain })), nil)
	// At alpha 0.05 the drift is 3.03, so the bound runs from -0.90 to 1.12. The axis runs from 3.42 down to -3.42.
	for x, want := range map[float64]float64{25: 55.74, 50: 48.36, 100: 33.59} {
		if got := heightAt(t, c.Zones[1].Boundary, x); got < want-0.1 || got > want+0.1 {
			t.Errorf("at %v%% of the horizon it is at %v, want %v", x, got, want)
		}
	}
}

func TestAPathPastTheHorizonStaysOnTheChart(t *testing.T) {
	v := newSnapshot(safe("a", 70000, 0.05, 1, lasting(40*day))).view()
	c := v.EvidenceChart
	if v.Decision.Action != report.Ship || drawnIn(t, c) != "better" || c.End.X != 100 {
		t.Errorf("%s, ending at %v", v.Decision.Action, c.End)
	}
	if last := c.X[len(c.X)-1]; !strings.HasPrefix(last.Label, "horizon") || last.At > 75 {
		t.Errorf("the axis has %v", c.X)
	}
}

func TestAShipAlwaysComesWithWhatItLeavesOpen(t *testing.T) {
	spec := tallytest.Conversion("a")
	spec.Segments = &experiment.Segments{Attribute: "os", Values: []string{"ios", "android", "web"}}
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	tally := tallytest.Simulate(spec, 8000, 1, func(u tallytest.Unit) []float64 {
		if u.Segment == 0 {
			return []float64{u.Chance(0.4, 0.2), 0}
		}
		return []float64{u.Chance(0.4, 0.6), 0}
	})
	for _, tally := range []experiment.Tally{tally, stop(tally, experiment.ServeTreatment)} {
		page, row := shown(tally)
		for _, text := range []string{part(page, "<section", "</section>"), row} {
			has(t, text, ">ship", "crashes is not judged", "in segment ios it lowers conversion")
		}
		has(t, page, "pill unjudged")
	}
}
