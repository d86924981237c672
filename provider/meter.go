package provider

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"

	"github.com/clipsmt/clipsmt/report"
)

// A meter reports a host to OpenTelemetry. All but the wait are read when they
// are collected, so a cached evaluation pays for one atomic add.
type meter struct {
	wait         metric.Float64Histogram
	registration metric.Registration
}

func newMeter(provider metric.MeterProvider, h *host, log *slog.Logger) *meter {
	if provider == nil {
		provider = otel.GetMeterProvider()
	}
	m, err := register(provider.Meter("github.com/clipsmt/clipsmt"), h)
	if err != nil {
		log.Warn("clipsmt: no metrics", "error", err)
		return &meter{wait: noop.Float64Histogram{}, registration: noop.Registration{}}
	}
	return m
}

func register(m metric.Meter, h *host) (*meter, error) {
	wait, err1 := m.Float64Histogram("clipsmt.evaluation.wait", metric.WithUnit("s"),
		metric.WithDescription("Time that evaluations spent on units that were neither in the cache nor answered locally."),
		metric.WithExplicitBucketBoundaries(.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25))
	evaluations, err2 := m.Int64ObservableCounter("clipsmt.evaluations",
		metric.WithDescription("Evaluations of flags with an experiment, by the path that answered."))
	queued, err3 := m.Int64ObservableGauge("clipsmt.queue.depth",
		metric.WithDescription("Enrolments and events that wait in memory."))
	dropped, err4 := m.Int64ObservableCounter("clipsmt.queue.dropped",
		metric.WithDescription("Enrolments and events lost to a full queue, or discarded with a deleted run."))
	restarts, err5 := m.Int64ObservableCounter("clipsmt.plugin.restarts",
		metric.WithDescription("Times that the plugin process was started again."))
	allocation, err6 := m.Float64ObservableGauge("clipsmt.allocation",
		metric.WithDescription("Last known probability of treatment."))
	stopped, err7 := m.Int64ObservableGauge("clipsmt.guardrail.stopped",
		metric.WithDescription("1 if this guardrail has stopped the flag's current run, and otherwise 0."))
	decision, err8 := m.Int64ObservableGauge("clipsmt.decision",
		metric.WithDescription("1 if this action is the decision of the flag's current run, and otherwise 0."))
	share, err9 := m.Float64ObservableGauge("clipsmt.ramp.share",
		metric.WithDescription("The part of the audience that the ramp of the flag's current run has reached."))
	if err := errors.Join(err1, err2, err3, err4, err5, err6, err7, err8, err9); err != nil {
		return nil, err
	}
	registration, err := m.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		stats := h.client.Stats()
		o.ObserveInt64(queued, stats.Queued)
		o.ObserveInt64(dropped, stats.Dropped)
		o.ObserveInt64(restarts, stats.Restarts)
		t := h.table.Load()
		for name, run := range t.standIns {
			o.ObserveInt64(evaluations, run.paths[byStop].Load(), metric.WithAttributes(attribute.String("flag", name), attribute.String("path", "unknown")))
		}
		for name, run := range t.byFlag {
			flag := attribute.String("flag", name)
			for p, path := range pathNames {
				o.ObserveInt64(evaluations, run.paths[p].Load(), metric.WithAttributes(flag, attribute.String("path", path)))
			}
			for i, segment := range run.Spec.SegmentNames() {
				o.ObserveFloat64(allocation, run.Allocation(i), metric.WithAttributes(flag, attribute.String("segment", segment)))
			}
			for _, guardrail := range run.Spec.Metrics {
				if guardrail.Guardrail {
					hasStopped := run.StoppedBy != nil && run.StoppedBy.Metric == guardrail.Name
					o.ObserveInt64(stopped, oneIf(hasStopped), metric.WithAttributes(flag, attribute.String("metric", guardrail.Name)))
				}
			}
			// A decision that is not known has no series, since "wait" could hide a revert.
			if current := report.Action(run.Action()); current != "" {
				for _, action := range actions {
					o.ObserveInt64(decision, oneIf(action == current), metric.WithAttributes(flag, attribute.String("action", string(action))))
				}
			}
			if run.Spec.Ramp != nil {
				o.ObserveFloat64(share, run.share.current, metric.WithAttributes(flag))
			}
		}
		return nil
	}, evaluations, queued, dropped, restarts, allocation, stopped, decision, share)
	return &meter{wait, registration}, err
}

var actions = []report.Action{report.Wait, report.Ship, report.Revert, report.NoGain, report.Review}

func oneIf(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}

func (m *meter) waited(ctx context.Context, since time.Time) {
	m.wait.Record(ctx, time.Since(since).Seconds())
}

func (m *meter) close() { _ = m.registration.Unregister() }
