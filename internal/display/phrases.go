package display

import (
	"fmt"
	"math"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// State returns a run's state and, once it has stopped, what it serves.
func State(state experiment.State, serve experiment.Serve) string {
	switch {
	case state != experiment.Stopped || serve == "":
		return string(state)
	case serve == experiment.ServeFlag:
		return "stopped, serving the flag's own answer"
	}
	return "stopped, serving " + string(serve)
}

// Traits says what kind of metric this is.
func Traits(kind experiment.Kind, goal experiment.Goal, window experiment.Duration, guardrail bool) string {
	traits := []string{string(kind), "higher is better"}
	if goal == experiment.Decrease {
		traits[1] = "lower is better"
	}
	if window > 0 {
		traits = append(traits, window.String()+" window")
	}
	if guardrail {
		traits = append(traits, "guardrail")
	}
	return strings.Join(traits, ", ")
}

// Variance compares an estimate's variance with that of a 50/50 test, and says
// what the covariate did if removed is not nil.
func Variance(ratio, removed *float64, covariate string) string {
	if ratio == nil {
		return Missing
	}
	s := "the same as a 50/50 test"
	switch saved := math.Round(100 * (1 - *ratio)); {
	case saved > 0:
		s = fmt.Sprintf("%.0f%% less than a 50/50 test", saved)
	case saved < 0:
		s = fmt.Sprintf("%.0f%% more than a 50/50 test", -saved)
	}
	switch {
	case removed == nil:
		return s
	case *removed < 0:
		return fmt.Sprintf("%s; adjusting for %s added %s", s, covariate, Percent(-*removed))
	}
	return fmt.Sprintf("%s; adjusting for %s removed %s", s, covariate, Percent(*removed))
}

// Legend explains the intervals.
func Legend(alpha float64) string {
	return fmt.Sprintf("Intervals are anytime-valid at %s: they hold however often you look. pp means percentage points.", Confidence(alpha))
}
