package display

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// DropOf returns the drop of a run's treatment, or nil if it has had none.
func DropOf(run *experiment.Run, treatment string) *experiment.Drop {
	if i := slices.IndexFunc(run.Drops, func(d experiment.Drop) bool { return d.Treatment == treatment }); i >= 0 {
		return &run.Drops[i]
	}
	return nil
}

// Drop says when and why a treatment was dropped, in whole sentences.
func Drop(d experiment.Drop) string {
	when := fmt.Sprintf("Treatment %s was dropped at %s", d.Treatment, Time(d.At))
	switch {
	case d.Harm != nil:
		return strings.TrimSpace(fmt.Sprintf("%s, by the guardrail %s. %s", when, d.Harm.Metric, d.Reason))
	case d.Action != "":
		return strings.TrimSpace(fmt.Sprintf("%s, since its decision was %s. %s", when, strings.ReplaceAll(d.Action, "_", " "), d.Reason))
	}
	return when + ", by an operator."
}
