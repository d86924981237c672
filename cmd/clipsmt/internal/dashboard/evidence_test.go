package dashboard

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

// heightAt reads a drawn line as a browser would.
func heightAt(t *testing.T, line string, x float64) float64 {
	t.Helper()
	var last point
	for pair := range strings.FieldsSeq(line) {
		var p point
		if _, err := fmt.Sscanf(pair, "%g,%g", &p.X, &p.Y); err != nil {
			t.Fatal(err)
		}
		if p.X >= x {
			return p.Y + (last.Y-p.Y)*(p.X-x)/(p.X-last.X)
		}
		last = p
	}
	t.Fatalf("%s ends before %v", line, x)
	return 0
}

// drawnIn names the zone in which a path is drawn to end. Heights grow downwards.
func drawnIn(t *testing.T, c *chart) string {
	t.Helper()
	boundary := map[string]float64{}
	for _, z := range c.Zones {
		boundary[z.Tone] = heightAt(t, z.Boundary, c.End.X)
	}
	for _, name := range []string{"worse", "hopeless"} {
		if c.End.Y >= boundary[name] {
			return name
		}
	}
	if c.End.Y <= boundary["better"] {
		return "better"
	}
	return "none"
}

func TestThePathEndsOnTheDecisionsSide(t *testing.T) {
	zones := map[report.Action]string{report.Ship: "better", report.NoGain: "hopeless", report.Revert: "worse", report.Wait: "none"}
	for _, goal := range []experiment.Goal{experiment.Increase, experiment.Decrease} {
		spec := tallytest.Conversion("a")
		spec.Horizon, spec.Metrics[0].Window, spec.Metrics[0].Goal = 8000, experiment.Duration(day), goal
		seen := map[report.Action]bool{}
		for seed := range uint64(40) {
			treated := []float64{0.1, 0.18, 0.2, 0.22, 0.3}[seed%5]
			v := newSnapshot(tallytest.Simulate(spec, 6500, seed, tallytest.Rates(0.2, treated))).view()
			action, c := v.Decision.Action, v.EvidenceChart
			if seen[action] = true; drawnIn(t, c) != zones[action] {
				t.Errorf("%s, seed %d: %s is drawn in the zone %s", goal, seed, action, drawnIn(t, c))
			}
			if action == report.Wait {
				has(t, c.Description, "between the boundaries")
			} else {
				has(t, c.Description, "past the boundary for "+zones[action])
			}
			has(t, c.Line, list([]point{*c.End}))
		}
		if len(seen) != len(zones) {
			t.Errorf("%s: only %v were tried", goal, seen)
		}
	}
}

func TestTheBoundariesAreTheMethods(t *testing.T) {
	c := evidenceChart(report.Build(tallytest.Planned(0)), nil)
	// At alpha 0.05 the level is 2.28, and half-way a run is hopeless below
	// 2.28 - 3.03/2 - 1.28/√2 = -0.14. The axis runs from 1.5 levels down to -1.5.
	for i, want := range [][2]float64{{16.67, 16.67}, {52.04, 16.67}, {83.33, 83.33}} {
		z := c.Zones[i]
		if half, end := heightAt(t, z.Boundary, 50), heightAt(t, z.Boundary, 100); math.Abs(half-want[0]) > 0.1 || end != want[1] {
			t.Errorf("%s is at %v half-way and %v at the end, want %v", z.Name, half, end, want)
		}
	}
}

func TestAPathThatGoesOnStaysOnTheChart(t *testing.T) {
	v := newSnapshot(planned("young", 30000, 0.2, 1, func(s *experiment.Spec) { s.MinDuration = experiment.Duration(28 * day) })).view()
	if c := v.EvidenceChart; v.Decision.Action != report.Wait || drawnIn(t, c) != "better" || c.End.Y <= 0 || c.End.X < 65 {
		t.Errorf("%s, ending at %v", v.Decision.Action, c.End)
	}
}
