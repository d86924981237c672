package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
	"slices"

	"github.com/open-feature/flagd/core/pkg/evaluator"
	"github.com/open-feature/flagd/core/pkg/logger"
	"github.com/open-feature/flagd/core/pkg/store"
	"github.com/open-feature/flagd/core/pkg/sync"
	"github.com/open-feature/go-sdk/openfeature"
	sdklog "go.opentelemetry.io/otel/sdk/log"
	"go.opentelemetry.io/otel/sdk/resource"
	semconv "go.opentelemetry.io/otel/semconv/v1.40.0"
	"google.golang.org/grpc"
)

var (
	existing = newFlags()
	ctx      = context.Background()
	user     = openfeature.NewEvaluationContext("ann", nil)
)

func showNewCheckout() {}

func init() {
	// This fails on an OpenTelemetry whose own schema URL is another.
	shop, err := resource.Merge(resource.Default(), resource.NewWithAttributes(semconv.SchemaURL, semconv.ServiceName("shop")))
	must(err)
	must(sdklog.NewLoggerProvider(sdklog.WithResource(shop)).Shutdown(ctx))
	grpc.NewServer().Stop()

	job("mux", func() { http.Handle("GET /", http.NotFoundHandler()) })
	job("rollout", func() { fmt.Println(rollout()) })
}

// job does some work in place of main, if the argument names it.
func job(name string, work func()) {
	if slices.Contains(os.Args[1:], name) {
		work()
		os.Exit(0)
	}
}

// rollout returns those of 2,000 users to whom the flag gives the new checkout.
func rollout() (ids []string) {
	for i := range 2000 {
		id := fmt.Sprint("user-", i)
		if existing.BooleanEvaluation(ctx, "new-checkout", false, openfeature.FlattenedContext{"targetingKey": id}).Value {
			ids = append(ids, id)
		}
	}
	if len(ids) < 150 || len(ids) > 250 {
		log.Fatalf("a rollout of 10%% has %d users", len(ids))
	}
	return ids
}

// flags is a provider of boolean flags on flagd's evaluator.
type flags struct {
	openfeature.NoopProvider
	flagd *evaluator.JSON
}

func newFlags() flags {
	quiet := logger.NewLogger(nil, false)
	definitions, err := store.NewStore(quiet, []string{"app"})
	must(err)
	f := flags{flagd: evaluator.NewJSON(quiet, definitions)}
	must(f.flagd.SetState(sync.DataSync{Source: "app", FlagData: `{"flags": {"new-checkout": {"state": "ENABLED",
		"variants": {"on": true, "off": false}, "defaultVariant": "off", "targeting": {"fractional": [["on", 10], ["off", 90]]}}}}`}))
	return f
}

func (f flags) BooleanEvaluation(ctx context.Context, flag string, _ bool, user openfeature.FlattenedContext) (d openfeature.BoolResolutionDetail) {
	value, variant, reason, _, err := f.flagd.ResolveBooleanValue(ctx, "", flag, user)
	must(err)
	d.Value, d.Variant, d.Reason = value, variant, openfeature.Reason(reason)
	return d
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
