package plugin

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
)

func TestASavedRunOfALaterReleaseCostsNoOtherItsState(t *testing.T) {
	saved := map[string]savedRun{}
	for _, flag := range []string{"later", "ordinary"} {
		spec := experiment.Spec{
			Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true),
			Metrics: []experiment.Metric{{Name: "conversion", Event: "purchase", Kind: experiment.Binary}},
		}
		saved[flag] = savedRun{Run: experiment.Run{Spec: spec, State: experiment.Running}, Allocations: []float64{0.3}}
	}
	data, err := json.Marshal(saved)
	if err != nil {
		t.Fatal(err)
	}
	file := spool.StateOf(t.TempDir(), "")
	if err := file.Write([]byte(strings.Replace(string(data), `"flag":"later"`, `"flag":"later","moon":{}`, 1))); err != nil {
		t.Fatal(err)
	}
	runs, err := readState(file)
	if len(runs) != 1 || fmt.Sprint(runs["ordinary"].Allocations) != "[0.3]" || fmt.Sprint(err) != `the entry of "later": unknown field "moon"` {
		t.Errorf("got %+v, %v", runs, err)
	}
}

// testdata/format3.state must be readable for good: never write it anew. It is of run 2 in the store's backup of format 3.
func TestASavedStateOfFormat3IsRead(t *testing.T) {
	runs, err := readState("testdata/format3.state")
	if err != nil {
		t.Fatal(err)
	}
	r := runs["price"]
	got := fmt.Sprintln(r.Number, r.State, len(r.Spec.Metrics), r.Step().Share, r.Drops[0].Treatment, r.JoiningOf(9).Metric, len(r.Allocations), r.Closed)
	if want := "2 running 10 0.8 p49 8 2 map[0:8 1:8]\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
