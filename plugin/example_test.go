//go:build unix

package plugin_test

import (
	"context"
	"fmt"
	"log"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// Enrol a unit without OpenFeature, as package provider does beneath it.
func Example() {
	runs := make(chan *plugin.Run, 1)
	config, err := plugin.Config{
		Experiments: []experiment.Spec{{
			Flag: "example", Control: experiment.Bool(false), Treatment: experiment.Bool(true),
			Metrics: []experiment.Metric{{Name: "conversion", Event: "purchase", Kind: experiment.Binary}},
		}},
		OnRuns: func(current []*plugin.Run) {
			if len(current) > 0 && len(runs) == 0 {
				runs <- current[0]
			}
		},
	}.Resolve()
	if err != nil {
		log.Fatal(err)
	}
	ctx, client := context.Background(), plugin.Start(config)
	run := <-runs
	a := run.EnrolWith(ctx, experiment.Identify(run.Salt, "user-1"), 0, nil)
	fmt.Println(a.Enrolled, a.Allocation, client.Close(ctx))
	// Output: true 0.5 <nil>
}
