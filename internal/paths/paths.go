// Package paths reads from a provider's metrics how its evaluations were answered.
package paths

import (
	"context"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
)

// Count returns the evaluations of all flags that took one path, such as "local".
func Count(ctx context.Context, reader sdkmetric.Reader, path string) (n int64, err error) {
	var metrics metricdata.ResourceMetrics
	err = reader.Collect(ctx, &metrics)
	for _, scope := range metrics.ScopeMetrics {
		for _, m := range scope.Metrics {
			sum, _ := m.Data.(metricdata.Sum[int64])
			for _, point := range sum.DataPoints {
				if taken, _ := point.Attributes.Value("path"); taken.AsString() == path {
					n += point.Value
				}
			}
		}
	}
	return n, err
}
