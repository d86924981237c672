package replay

import (
	"maps"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// The treatments are named in another order than a spec keeps them in.
func TestEachTreatmentGetsItsOwnOutcomes(t *testing.T) {
	q, outcomes := adjusted, map[string]float64{"long name": 3.5, "z": 7, "b": 1}
	q.Treatments = []string{"long name", "z", "b"}
	p, _ := plan(t, "a,-2,1,web\nlong name,3.5,2,web\nz,7,1,web\nb,1,2,web\nz,99,1,tv\nb,99,1,tv\n", q, Options{Units: 400})
	if len(p.Notes) != 1 || !strings.Contains(p.Notes[0], "leaves out 2 of the rows") {
		t.Errorf("got the notes %q", p.Notes)
	}
	r := newBench(t).finish(t, p)
	if len(r.Comparisons) != 3 || r.Leader != "z" {
		t.Fatalf("%q leads %d treatments", r.Leader, len(r.Comparisons))
	}
	for _, c := range r.Comparisons {
		if m := c.Metrics[0]; c.Units.Treatment == 0 || m.Treatment.Sum != outcomes[c.Treatment]*float64(c.Units.Treatment) || m.Control.Sum != -2*float64(c.Units.Control) {
			t.Errorf("%s: %+v units have the sums %v and %v", c.Treatment, c.Units, m.Control.Sum, m.Treatment.Sum)
		}
	}
}

func TestANameThatASpecRefusesIsReplaced(t *testing.T) {
	long, q := strings.Repeat("x", 300), plain
	q.Treatments = []string{"-10%", "treatment", "arm treatment", "B", "b", long}
	p, _ := plan(t, "a,0,,\n"+strings.Join(q.Treatments, ",1,,\n")+",1,,\n", q, Options{})
	want := map[string]int{"control": 0, "arm -10%": 1, "arm 2": 2, "arm treatment": 3, "B": 4, "arm b": 5, "arm 6": 6}
	if !maps.Equal(p.arms, want) || len(p.Spec.Treatments) != 6 || len(p.Notes) != 4 {
		t.Errorf("got the arms %v, and the notes %q", p.arms, p.Notes)
	}
}

// CLIPSMT_TEST_EFFORT names a CSV file of DellaVigna and Pope's experiment, with the columns arm and presses.
func TestFiveRealArms(t *testing.T) {
	path := os.Getenv("CLIPSMT_TEST_EFFORT")
	if path == "" {
		t.Skip("CLIPSMT_TEST_EFFORT names no file")
	}
	q := table.Query{Arm: "arm", Outcome: "presses", Control: "No Payment", Treatments: []string{"Gift Exchange", "1c PieceRate", "4c PieceRate", "10c PieceRate"}}
	data, err := table.Load(path, q)
	testenv.OK(t, err)
	// The two best differ by a fourteenth of their spread, which is five standard errors at this size.
	p, err := NewPlan(data, q, Options{Units: 60000, Seed: 1, Aim: experiment.Gain})
	testenv.OK(t, err)
	r, inFile := newBench(t).finish(t, p), map[string]float64{}
	for _, c := range data.Summary().Comparisons {
		inFile[c.Treatment] = c.ATE
	}
	for _, c := range r.Comparisons {
		m := c.Metrics[0]
		t.Logf("%s: %.1f in the file, and %.1f (%.1f to %.1f) from %d units, %.1f standard errors away",
			c.Treatment, inFile[c.Treatment], *m.ATE, m.Interval[0], m.Interval[1], c.Units.Treatment, math.Abs(*m.ATE-inFile[c.Treatment]) / *m.SE)
		near(t, m, inFile[c.Treatment])
	}
	if d := r.Decision; len(r.Comparisons) != 4 || d.Action != report.Ship || d.Treatment != "10c PieceRate" {
		t.Errorf("the decision is %s %s: %s", d.Action, d.Treatment, d.Reason)
	}
}
