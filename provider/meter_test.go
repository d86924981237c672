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
			put(data.DataPoints[0].Attributes, float64(data.DataPoints[0].Value))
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
		"clipsmt.evaluation.wait ":                            2,
		"clipsmt.allocation flag=new-checkout,segment=other":  0.5,
		"clipsmt.queue.depth ":                                0,
		"clipsmt.queue.dropped ":                              0,
		"clipsmt.plugin.restarts ":                            0,
	}))
}
