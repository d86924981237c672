package provider_test

import (
	"fmt"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// collect returns each series by its name and labels.
func collect(t *testing.T, reader sdkmetric.Reader) map[string]float64 {
	var collected metricdata.ResourceMetrics
	testenv.OK(t, reader.Collect(t.Context(), &collected))
	got := map[string]float64{}
	for _, m := range collected.ScopeMetrics[0].Metrics {
		put := func(labels attribute.Set, v float64) { got[m.Name+" "+labels.Encoded(attribute.DefaultEncoder())] = v }
		switch data := m.Data.(type) {
		case metricdata.Sum[int64]:
			for _, p := range data.DataPoints {
				put(p.Attributes, float64(p.Value))
			}
		case metricdata.Gauge[int64]:
			for _, p := range data.DataPoints {
				put(p.Attributes, float64(p.Value))
			}
		case metricdata.Gauge[float64]:
			put(data.DataPoints[0].Attributes, data.DataPoints[0].Value)
		case metricdata.Histogram[float64]:
			put(data.DataPoints[0].Attributes, float64(data.DataPoints[0].Count))
		}
	}
	return got
}

func TestMetrics(t *testing.T) {
	reader := sdkmetric.NewManualReader()
	a := app.Start(t, app.Flags(flag, true), provider.Options{
		Experiments: []experiment.Spec{app.Spec(flag)}, MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)),
	})
	a.Flush()
	for _, id := range []string{"a", "b", "a", "a", "a", ""} {
		a.Evaluate(flag, id)
	}
	a.Flush()
	equal(t, "metrics", fmt.Sprint(collect(t, reader)), fmt.Sprint(map[string]float64{
		"clipsmt.evaluations flag=new-checkout,path=redis":    2,
		"clipsmt.evaluations flag=new-checkout,path=cache":    3,
		"clipsmt.evaluations flag=new-checkout,path=override": 0,
		"clipsmt.evaluations flag=new-checkout,path=local":    0,
		"clipsmt.evaluations flag=new-checkout,path=flag":     1,
		"clipsmt.evaluations flag=new-checkout,path=fallback": 0,
		"clipsmt.evaluations flag=new-checkout,path=stopped":  0,
		"clipsmt.evaluations flag=new-checkout,path=ramp":     0,
		"clipsmt.decision action=wait,flag=new-checkout":      1,
		"clipsmt.decision action=ship,flag=new-checkout":      0,
		"clipsmt.decision action=revert,flag=new-checkout":    0,
		"clipsmt.decision action=no_gain,flag=new-checkout":   0,
		"clipsmt.decision action=review,flag=new-checkout":    0,
		"clipsmt.evaluation.wait ":                            2,
		"clipsmt.allocation flag=new-checkout,segment=other":  0.5,
		"clipsmt.queue.depth ":                                0,
		"clipsmt.queue.dropped ":                              0,
		"clipsmt.plugin.restarts ":                            0,
	}))
}

func TestTheGaugesFollowTheDecisionAndTheShare(t *testing.T) {
	reader, spec := sdkmetric.NewManualReader(), app.Spec(flag)
	spec.Metrics, spec.Ramp = spec.Metrics[:1], &experiment.Ramp{Shares: []float64{0.5}}
	a := app.Start(t, app.Flags(flag, true), provider.Options{
		Experiments: []experiment.Spec{spec}, MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)),
	})
	a.Flush()
	a.Visit(flag, 0, 800, map[string][2]float64{"purchase": {0.9, 0.1}})
	a.Flush()
	// The run goes on, so only its action has changed.
	testenv.Eventually(t, "the gauge says revert", func() bool { return collect(t, reader)["clipsmt.decision action=revert,flag=new-checkout"] == 1 })
	got := collect(t, reader)
	equal(t, "wait", got["clipsmt.decision action=wait,flag=new-checkout"], 0)
	equal(t, "the share", got["clipsmt.ramp.share flag=new-checkout"], 0.5)
}
