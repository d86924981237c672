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
	has(t, page, "p95 of up to 1,000 events a unit", `data-label="Control">200.00<`, `data-label="Treatment">250.00<`, "+49.00 to +51.00", "margin 50% (about 100.00)", "margin met")
	lacks(t, page, "Effect on delay as units accumulate")
}
