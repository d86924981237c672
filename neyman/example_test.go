package neyman_test

import (
	"fmt"

	"github.com/clipsmt/clipsmt/neyman"
)

func Example() {
	stage := neyman.Stage{Allocation: 0.5, Arms: neyman.Arms{
		Control:   neyman.Sums{N: 1000, Sum: 20, SumSquares: 20, NonZero: 20},
		Treatment: neyman.Sums{N: 1000, Sum: 200, SumSquares: 200, NonZero: 200},
	}}
	var scorer neyman.Scorer
	scorer.Add(stage)
	scores := scorer.Scores()

	anytime := neyman.Anytime{Alpha: 0.05, PlannedUnits: 10000}
	wide := scores.Widened(anytime.Alpha, anytime.Factor(stage.Units()), true)
	e := wide.Estimate()
	fmt.Printf("effect %.3f, interval %.3f\n", e.ATE, anytime.Interval(e.ATE, e.SE, e.Units))

	design := neyman.Design{Rule: neyman.Centered, Binary: true}
	fmt.Printf("next allocation %.2f\n", design.Plan([]neyman.AgedStage{{Arms: stage.Arms}}, new(neyman.Arrival)))
	// Output:
	// effect 0.180, interval [0.134 0.226]
	// next allocation 0.72
}

func ExampleSeries() {
	var series neyman.Series
	series.Add(neyman.Stage{Allocation: 0.5, Arms: neyman.Arms{
		Control:   neyman.Sums{N: 1000, Sum: 20, SumSquares: 20, NonZero: 20},
		Treatment: neyman.Sums{N: 1000, Sum: 200, SumSquares: 200, NonZero: 200},
	}})
	e := series.Estimate()
	anytime := neyman.Anytime{Alpha: 0.05, PlannedUnits: 10000}
	fmt.Printf("effect %.3f, interval %.3f\n", e.ATE, anytime.Interval(e.ATE, e.SE, e.Units))
	fmt.Printf("next allocation %.2f\n", neyman.Design{Rule: neyman.Centered, Binary: true}.Next(series.Totals))
	// Output:
	// effect 0.180, interval [0.132 0.228]
	// next allocation 0.72
}
