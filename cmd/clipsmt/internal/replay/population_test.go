package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

var (
	plain    = table.Query{Arm: "g", Control: "a", Treatments: []string{"b"}, Outcome: "y"}
	adjusted = table.Query{Arm: "g", Control: "a", Treatments: []string{"b"}, Outcome: "y", Covariates: []string{"x"}, Segment: "s"}
)

// plan reads rows of g,y,x,s.
func plan(t *testing.T, rows string, q table.Query, o Options) (*Plan, *table.Table) {
	t.Helper()
	data, err := table.Read("t.csv", strings.NewReader("g,"+q.Outcome+",x,s\n"+rows), q)
	testenv.OK(t, err)
	p, err := NewPlan(data, q, o)
	testenv.OK(t, err)
	testenv.OK(t, p.Spec.Validate())
	return p, data
}

// correlated has outcomes that follow x closely, with an effect of 1 in the
// segment "small" and of 5 in "large". The arms differ in size.
func correlated() string {
	rng := rand.New(rand.NewPCG(1, 2))
	var rows strings.Builder
	for i := range 6000 {
		arm, segment, effect, x := "a", "small", 1.0, 10*rng.NormFloat64()
		if i%4 > 0 {
			segment, effect = "large", 5
		}
		y := x + rng.NormFloat64()
		if i%3 == 0 {
			arm, y = "b", y+effect
		}
		fmt.Fprintf(&rows, "%s,%f,%f,%s\n", arm, y, x, segment)
	}
	return rows.String()
}

func TestDrawsResembleTheRows(t *testing.T) {
	p, data := plan(t, correlated(), adjusted, Options{})
	const n = 200_000
	rng := rand.New(rand.NewPCG(3, 4))
	var x []float64
	var y [2][]float64
	large := 0.0
	for range n {
		u := p.population.draw(rng)
		x, y[0], y[1] = append(x, u.covariates[0]), append(y[0], u.outcomes[0]), append(y[1], u.outcomes[1])
		if u.segment == "large" {
			large++
		}
	}
	if math.Abs(large/n-0.75) > 0.005 {
		t.Errorf("%.3f of units are in a segment that has 0.75 of rows", large/n)
	}
	for arm, rows := range data.Arms {
		mean, sd := stat.MeanStdDev(rows.Outcomes, nil)
		if got := stat.Mean(y[arm], nil); math.Abs(got-mean) > 4*sd/math.Sqrt(n) {
			t.Errorf("arm %d: the mean is %v, and %v in the rows", arm, got, mean)
		}
		got, want := stat.Correlation(x, y[arm], nil), stat.Correlation(rows.Covariates[0], rows.Outcomes, nil)
		if math.Abs(got-want) > 0.005 {
			t.Errorf("arm %d: the correlation is %v, and %v in the rows", arm, got, want)
		}
	}
}

func TestSegments(t *testing.T) {
	both := func(names ...string) (rows string) {
		for _, name := range names {
			rows += fmt.Sprintf("a,0,1,%s\nb,1,2,%[1]s\n", name)
		}
		return rows
	}
	alphabet := strings.Split("abcdefghijklmnopqrst", "")
	for name, c := range map[string]struct {
		rows  string
		want  []string
		other int
	}{
		"commonest first":      {both("ios", "web", "web"), []string{"web", "ios"}, 0},
		"too many":             {both(alphabet...), alphabet[:experiment.MaxSegments], 8},
		"names a spec refuses": {both("ios", "", "other", "=1+1"), []string{"ios"}, 6},
		"one arm each":         {both("ios") + "a,0,1,tv\nb,0,1,car\n", []string{"ios"}, 2},
		"none left":            {"a,0,1,tv\nb,1,2,web\n", nil, 2},
	} {
		p, _ := plan(t, c.rows, adjusted, Options{})
		if got := p.Spec.SegmentNames(); !slices.Equal(got[:len(got)-1], c.want) || (len(p.Notes) > 0) != (c.other > 0) {
			t.Errorf("%s: got %q with notes %q, want %q", name, got, p.Notes, c.want)
		}
		other := 0
		for _, s := range p.population.strata {
			if !s.hasEveryArm() {
				t.Errorf("%s: %q lacks an arm", name, s.name)
			}
			if s.name == experiment.OtherSegment {
				other = s.size()
			}
		}
		if other != c.other {
			t.Errorf("%s: %d rows are in other, want %d", name, other, c.other)
		}
	}
}

func TestRareRowsOfOneArmCostNoSegment(t *testing.T) {
	common := strings.Repeat("a,0,1,web\nb,1,1,web\n", 8000) + strings.Repeat("a,0,1,ios\nb,1,1,ios\n", 7016)
	for _, rare := range []string{"a,9,1,tv\na,9,1,tv\n", "b,9,1,tv\nb,9,1,car\n", "a,9,1,\na,9,1,other\n"} {
		p, _ := plan(t, common+rare, adjusted, Options{})
		if got := p.Spec.Segments.Values; !slices.Equal(got, []string{"web", "ios"}) || !strings.Contains(strings.Join(p.Notes, "\n"), "leaves out 2 of the rows") {
			t.Errorf("%q: got %q with notes %q", rare, got, p.Notes)
		}
		if strata := p.population.strata; len(strata) != 2 || strata[1].size() != 14032 || p.population.size != 30032 {
			t.Errorf("%q: %d strata, and %d rows", rare, len(strata), p.population.size)
		}
	}
}

func TestAGuessedSpellingIsNoted(t *testing.T) {
	p, _ := plan(t, "a,0,1,Z\xfcrich\nb,1,2,Z\xfcrich\n", adjusted, Options{})
	if len(p.Notes) != 1 || !strings.Contains(p.Notes[0], `"Zürich" were read as Windows-1252`) {
		t.Errorf("got notes %q", p.Notes)
	}
}

func TestConstantColumnsAreNoted(t *testing.T) {
	p, _ := plan(t, "a,5,2,web\nb,5,2,web\n", adjusted, Options{})
	if len(p.Notes) != 2 || !strings.Contains(p.Notes[0], "every outcome is 5") || p.Spec.Covariate != nil {
		t.Errorf("got notes %q and covariate %+v", p.Notes, p.Spec.Covariate)
	}
}

func TestMetricIsNamedAfterItsColumnIfAllowed(t *testing.T) {
	for column, want := range map[string]string{"spend": "spend", "stage": "outcome", "=y": "outcome"} {
		q := plain
		q.Outcome = column
		if p, _ := plan(t, "a,0,,\nb,1,,\n", q, Options{}); p.Spec.Metrics[0].Name != want {
			t.Errorf("%s: got %s, want %s", column, p.Spec.Metrics[0].Name, want)
		}
	}
}
