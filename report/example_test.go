package report_test

import (
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func ExampleBuild() {
	spec := experiment.Spec{
		Flag:    "new-checkout",
		Metrics: []experiment.Metric{{Name: "conversion", Event: "purchase", Kind: experiment.Binary}},
	}
	// A tally normally comes from the store. This one has a single stage.
	r := report.Build(experiment.Tally{
		Run: experiment.Run{Spec: spec.WithDefaults(), Number: 1, State: experiment.Running},
		Stages: []experiment.Stage{{Allocation: 0.5, Metrics: []neyman.Arms{{
			Control:   neyman.Sums{N: 5000, Sum: 500, SumSquares: 500, NonZero: 500},
			Treatment: neyman.Sums{N: 5000, Sum: 650, SumSquares: 650, NonZero: 650},
		}}}},
	})

	fmt.Println(r.Decision.Action)
	m := r.Metrics[0]
	fmt.Println(m.Summary())
	if m.Verdict != report.Collecting { // until then the interval is nil
		fmt.Printf("%.3f, between %.3f and %.3f\n", *m.ATE, m.Interval[0], m.Interval[1])
	}
	// Output:
	// ship
	// The treatment is better: it raises conversion by about 3.00 pp so far.
	// 0.030, between 0.011 and 0.049
}
