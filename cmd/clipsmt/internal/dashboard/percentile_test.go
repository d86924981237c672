package dashboard

import (
	"html"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
)

func TestAPercentilesCardHasEachArmsPercentileAndNoTrend(t *testing.T) {
	spec := tallytest.Conversion("a")
	spec.Aim, spec.Metrics = experiment.Gain, append(spec.Metrics, experiment.Metric{
		Name: "delay", Event: "page", Kind: experiment.Percentile, Percentile: 95, Goal: experiment.Decrease, RelativeMargin: 0.5,
	})
	s := tallytest.NewStream(spec, 1)
	for range 1200 {
		u := s.Enrol(0, 0.5)
		s.Track(u, "page", map[bool]float64{false: 200, true: 250}[u.Treated])
	}
	page, _ := shown(s.Tally())
	page = html.UnescapeString(page)
	has(t, page, "p95 of up to 1,000 events a unit", `data-label="Control">200.00 <`, `data-label="Treatment">250.00 <`, "+49.00 to +51.00", "margin of 50% (about 100.00)", "control: p95 of 200.00", "treatment: p95 of 250.00", "margin met")
	lacks(t, page, "The effect as units accumulate")
}

func TestEachArmsPercentileIsMarkedWhereItsDistributionPutsIt(t *testing.T) {
	c := newSnapshot(rollout("a", 1.5)).view().Cards[2].Distribution
	for _, s := range c.Series {
		var below, all float64
		for x := 0.05; x < 100; x += 0.1 {
			height := 100 - heightAt(t, s.Line, x)
			if all += height; x < *s.Mark {
				below += height
			}
		}
		if share := below / all; share < 0.94 || share > 0.96 {
			t.Errorf("%s has %.3f of its area to the left", s.Name, share)
		}
	}
	if *c.Series[0].Mark >= *c.Series[1].Mark || len(c.X) < 3 {
		t.Errorf("control is at %v and the treatment at %v, on the ticks %v", *c.Series[0].Mark, *c.Series[1].Mark, c.X)
	}
}

func TestAnyValuesCanBeDrawn(t *testing.T) {
	for _, values := range [][]float64{{0}, {7}, {0, 0, 0, 5}, {1e-9, 1e15}, {-3, 2}} {
		spec := tallytest.Conversion("a")
		spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "delay", Event: "page", Kind: experiment.Percentile, Percentile: 50})
		s := tallytest.NewStream(spec, 1)
		for i := range 400 {
			s.Track(s.Enrol(0, 0.5), "page", values[i%len(values)])
		}
		page, _ := shown(s.Tally())
		has(t, page, "<h2>delay")
		lacks(t, page, "NaN", "Inf")
	}
}
