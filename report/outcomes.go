package report

import "github.com/clipsmt/clipsmt/experiment"

// OutcomeHealth is the part of [Health] that is about each metric.
type OutcomeHealth struct{}

func outcomeHealth(experiment.Tally, []Metric) (OutcomeHealth, []Warning) {
	return OutcomeHealth{}, nil
}
