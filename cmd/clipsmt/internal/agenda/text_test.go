package agenda

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

func TestTheTextHasALineForEachRunAndOneMoreForEachStep(t *testing.T) {
	item := func(spec experiment.Spec, outcomes func(tallytest.Unit) []float64) Item {
		tally := tallytest.Simulate(spec, 3000, 1, outcomes)
		return Of(tally.Run, new(report.Build(tally)))
	}
	silent := tallytest.Conversion("silent")
	silent.Metrics = append(silent.Metrics, experiment.Metric{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	silent.Auto = []experiment.AutoAction{experiment.AutoShip}
	items := []Item{item(silent, func(u tallytest.Unit) []float64 { return []float64{u.Chance(0.1, 0.3), 0} }), Unreadable("torn", errors.New("a stage is damaged"))}
	for i := range 31 {
		items = append(items, item(tallytest.Conversion(fmt.Sprint("flag-", i)), tallytest.Rates(0.1, 0.1)))
	}
	Sort(items)
	var text strings.Builder
	if err := WriteText(&text, items); err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(text.String()), "\n")
	if len(lines) != 40 {
		t.Fatalf("%d lines:\n%s", len(lines), &text)
	}
	for line, want := range map[int]string{
		0: "2 need a person, 31 running, 0 done.", 3: "unreadable", 4: "ship", 5: "running",
		38: "a stage is damaged", 39: "crashes is not judged, because it has never had an event. " +
			"The run does not ship by itself, since the guardrail crashes has never had an event, and may be misspelt. Run clipsmt stop silent --serve treatment",
	} {
		if !strings.Contains(lines[line], want) {
			t.Errorf("line %d is %q, want %q", line, lines[line], want)
		}
	}
}
