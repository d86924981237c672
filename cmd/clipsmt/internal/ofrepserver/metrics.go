package ofrepserver

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	exporter "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/metric"
	sdk "go.opentelemetry.io/otel/sdk/metric"
)

// metrics shows the provider's metrics, and the server's own, to Prometheus.
type metrics struct {
	provider *sdk.MeterProvider
	meter    metric.Meter
	handler  http.Handler
	duration metric.Float64Histogram
	refusals metric.Int64Counter
	messages metric.Int64Counter
}

func newMetrics() (*metrics, error) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	reader, err := exporter.New(exporter.WithRegisterer(registry), exporter.WithoutScopeInfo(), exporter.WithoutTargetInfo())
	if err != nil {
		return nil, err
	}
	// No label comes from a request, and the default limit would merge the
	// series of a few hundred experiments.
	m := &metrics{provider: sdk.NewMeterProvider(sdk.WithReader(reader), sdk.WithCardinalityLimit(0)), handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{})}
	m.meter = m.provider.Meter("github.com/clipsmt/clipsmt/serve")
	m.duration, err = m.meter.Float64Histogram("clipsmt.request.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken to answer requests, by route and status."),
		metric.WithExplicitBucketBoundaries(.00025, .001, .0025, .01, .025, .1, .25, 1, 2.5, 10))
	if err != nil {
		return nil, err
	}
	m.refusals, err = m.meter.Int64Counter("clipsmt.refusals", metric.WithDescription("Requests, streams and connections that were turned away, by the limit that they met."))
	if err != nil {
		return nil, err
	}
	m.messages, err = m.meter.Int64Counter("clipsmt.segment.messages", metric.WithDescription("Messages in Segment's protocol that were acknowledged, by what became of them."))
	if err != nil {
		return nil, err
	}
	// Prometheus sees no increase in a series that begins above 0.
	for _, limit := range []string{"size", "nesting", "work", "streams", "connections"} {
		m.refusals.Add(context.Background(), 0, metric.WithAttributes(attribute.String("limit", limit)))
	}
	for _, f := range fates {
		m.countMessages(context.Background(), f, 0)
	}
	return m, nil
}

func (m *metrics) countMessages(ctx context.Context, f fate, n int) {
	m.messages.Add(ctx, int64(n), metric.WithAttributes(attribute.String("fate", string(f))))
}

func (m *metrics) refused(ctx context.Context, limit string) {
	m.refusals.Add(ctx, 1, metric.WithAttributes(attribute.String("limit", limit)))
}

func (m *metrics) watch(fault func() error) error {
	_, err := m.meter.Int64ObservableGauge("clipsmt.impaired",
		metric.WithDescription("1 while Redis or the plugin is failing, else 0."),
		metric.WithInt64Callback(func(_ context.Context, o metric.Int64Observer) error {
			var impaired int64
			if fault() != nil {
				impaired = 1
			}
			o.Observe(impaired)
			return nil
		}))
	return err
}

func (m *metrics) watchStreams(open func() int) error {
	_, err := m.meter.Int64ObservableGauge("clipsmt.event.streams",
		metric.WithDescription("Event streams that clients have open."),
		metric.WithInt64Callback(func(_ context.Context, o metric.Int64Observer) error {
			o.Observe(int64(open()))
			return nil
		}))
	return err
}

func (m *metrics) served(ctx context.Context, route string, status int, began time.Time) {
	m.duration.Record(ctx, time.Since(began).Seconds(), metric.WithAttributes(attribute.String("route", route), attribute.Int("status", status)))
}
