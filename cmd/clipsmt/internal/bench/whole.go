package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/paths"
)

// This file has the measures that take a whole run.

const runUnits = 20_000

// A whole is what one run came to.
type whole struct {
	// variance is a thousand times that of the estimate, over that of an even split.
	variance float64
	// atOnce counts the units that were answered locally.
	atOnce float64
}

// wholeRuns makes, all at the same time, so many runs of each outcome under each
// assignment. A move takes about a second, which costs a short run more than a long one.
func wholeRuns(ctx context.Context, url string, runs int, over time.Duration, outcomes ...outcome) (results Results, err error) {
	var all errgroup.Group
	wholes := make([][][2]whole, len(outcomes))
	for i, o := range outcomes {
		wholes[i] = make([][2]whole, runs)
		for run := range runs {
			for j, assignment := range [2]experiment.Assignment{experiment.Local, experiment.ByRedis} {
				all.Go(func() (err error) {
					wholes[i][run][j], err = wholeRun(ctx, setup{url: url, assignment: assignment}, over, o)
					return err
				})
			}
		}
	}
	if err := all.Wait(); err != nil {
		return nil, err
	}
	for i, o := range outcomes {
		var atOnce, units, local, byRedis []float64
		for _, pair := range wholes[i] {
			atOnce, units = append(atOnce, pair[0].atOnce), append(units, runUnits)
			local, byRedis = append(local, pair[0].variance), append(byRedis, pair[1].variance)
		}
		results = append(results,
			Result{Measure: "local: never wait, " + o.name, Beside: "all units", Unit: "units"}.of(atOnce, units),
			Result{Measure: fmt.Sprintf("local: variance, %s in %v", o.name, over), Beside: "assignment: redis", Unit: "‰"}.of(local, byRedis))
	}
	return results, nil
}

func wholeRun(ctx context.Context, s setup, over time.Duration, o outcome) (w whole, err error) {
	reader := sdkmetric.NewManualReader()
	s.meter = sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))
	err = withRig(ctx, s, func(r *rig) error {
		paced(ctx, runUnits, over, func() { r.visit(o) })
		unsettled := r.settle()
		tally, unread := r.store.Tally(ctx, r.flag, 0)
		// The true rates give each stage's variance, without the noise of one run's estimate.
		control, treatment := o.control*(1-o.control), o.treatment*(1-o.treatment)
		for _, stage := range tally.Stages {
			share := float64(stage.Metrics[0].Units()) / runUnits
			w.variance += 1000 * share * (control/(1-stage.Allocation) + treatment/stage.Allocation) / (2 * (control + treatment))
		}
		atOnce, uncollected := paths.Count(ctx, reader, "local")
		w.atOnce = float64(atOnce)
		return errors.Join(unsettled, unread, uncollected)
	})
	return w, err
}
