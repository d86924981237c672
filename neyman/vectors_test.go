package neyman_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"testing"

	"github.com/clipsmt/clipsmt/neyman"
)

type workedEstimate struct {
	ControlMean   float64          `json:"control_mean"`
	TreatmentMean float64          `json:"treatment_mean"`
	ATE           float64          `json:"ate"`
	SE            float64          `json:"se"`
	Interval      neyman.Interval  `json:"interval"`
	PValue        float64          `json:"p_value"`
	Lift          *float64         `json:"lift"`
	LiftInterval  *neyman.Interval `json:"lift_interval"`
}

type worked struct {
	Name         string         `json:"name"`
	Design       neyman.Rule    `json:"design"`
	Binary       bool           `json:"binary"`
	Alpha        float64        `json:"alpha"`
	PlannedUnits int64          `json:"planned_units"`
	AIPW         workedEstimate `json:"aipw"`
	AHT          workedEstimate `json:"aht"`
	Stages       []neyman.Stage `json:"stages"`
}

// near compares relatively, so that a p-value of 1e-37 is really checked.
func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s = %.17g, want %.17g", what, got, want)
	}
}

func readJSON[T []worked | map[string]workedEstimate](t *testing.T, path string, cases int) (all T) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, &all); err != nil || len(all) != cases {
		t.Fatalf("%d cases, %v", len(all), err)
	}
	return all
}

// The values in scorer.json were worked out unit by unit, outside this package, for the two
// cases that are rates. Their lift intervals were found by search, not by Fieller's roots.
func TestWorkedValuesOfWhatReportsCall(t *testing.T) {
	wanted := readJSON[map[string]workedEstimate](t, "testdata/scorer.json", 2)
	for _, c := range readJSON[[]worked](t, "testdata/vectors.json", 3) {
		t.Run(c.Name, func(t *testing.T) {
			aipw, aht := neyman.Scorer{}, neyman.Scorer{Estimator: neyman.AHT}
			design := neyman.Design{Rule: c.Design, Binary: c.Binary, Min: 0.05, Max: 0.95}
			var earlier []neyman.AgedStage
			for i, stage := range c.Stages {
				if c.Design == neyman.Paper {
					near(t, fmt.Sprint("allocation of stage ", i), design.Plan(earlier, new(neyman.Arrival)), stage.Allocation, 1e-9)
				}
				earlier = append(earlier, neyman.AgedStage{Arms: stage.Arms})
				aipw.Add(stage)
				aht.Add(stage)
			}
			anytime := neyman.Anytime{Alpha: c.Alpha, PlannedUnits: c.PlannedUnits}
			t.Run("aht", func(t *testing.T) { checkWorked(t, aht.Scores(), anytime, c.AHT) })
			if c.Binary {
				t.Run("aipw", func(t *testing.T) { checkWidened(t, aipw.Scores(), anytime, wanted[c.Name]) })
			}
		})
	}
}

// checkWidened checks a rate's estimate, and the intervals that a report gives for it.
func checkWidened(t *testing.T, s neyman.Scores, anytime neyman.Anytime, want workedEstimate) {
	t.Helper()
	e := s.Estimate()
	near(t, "control mean", e.ControlMean, want.ControlMean, 1e-9)
	near(t, "treatment mean", e.TreatmentMean, want.TreatmentMean, 1e-9)
	near(t, "ate", e.ATE, want.ATE, 1e-9)
	near(t, "se", e.SE, want.SE, 1e-9)

	factor := anytime.Factor(e.Units)
	wide := s.Widened(anytime.Alpha, factor, true)
	se := wide.Estimate().SE
	near(t, "lower end", e.ATE-factor*se, want.Interval[0], 1e-9)
	near(t, "upper end", e.ATE+factor*se, want.Interval[1], 1e-9)
	near(t, "p-value", anytime.PValue(e.ATE/se, e.Units), want.PValue, 1e-9)
	lift, bounded := wide.LiftInterval(factor)
	if bounded != (want.LiftInterval != nil) {
		t.Fatalf("the lift's interval is bounded = %v", bounded)
	}
	if bounded {
		near(t, "lower end of the lift", lift[0], want.LiftInterval[0], 1e-9)
		near(t, "upper end of the lift", lift[1], want.LiftInterval[1], 1e-9)
	}
}

func TestTheDeprecatedSeriesKeepsItsWorkedValues(t *testing.T) {
	for _, c := range readJSON[[]worked](t, "testdata/vectors.json", 3) {
		t.Run(c.Name, func(t *testing.T) {
			design := neyman.Design{Rule: c.Design, Binary: c.Binary, Min: 0.05, Max: 0.95}
			aipw, aht := neyman.Series{}, neyman.Series{Estimator: neyman.AHT}
			for i, stage := range c.Stages {
				near(t, fmt.Sprint("allocation of stage ", i), design.Next(aipw.Totals), stage.Allocation, 1e-9)
				aipw.Add(stage)
				aht.Add(stage)
			}
			anytime := neyman.Anytime{Alpha: c.Alpha, PlannedUnits: c.PlannedUnits}
			t.Run("aipw", func(t *testing.T) { checkWorked(t, aipw.Scores, anytime, c.AIPW) })
			t.Run("aht", func(t *testing.T) { checkWorked(t, aht.Scores, anytime, c.AHT) })
		})
	}
}

func checkWorked(t *testing.T, s neyman.Scores, anytime neyman.Anytime, want workedEstimate) {
	t.Helper()
	e := s.Estimate()
	near(t, "control mean", e.ControlMean, want.ControlMean, 1e-9)
	near(t, "treatment mean", e.TreatmentMean, want.TreatmentMean, 1e-9)
	near(t, "ate", e.ATE, want.ATE, 1e-9)
	near(t, "se", e.SE, want.SE, 1e-9)
	near(t, "p-value", anytime.PValue(e.ATE/e.SE, e.Units), want.PValue, 1e-9)
	for i, end := range anytime.Interval(e.ATE, e.SE, e.Units) {
		near(t, "interval", end, want.Interval[i], 1e-9)
	}
	lift, se, ok := s.Lift()
	if ok != (want.Lift != nil) {
		t.Fatalf("lift defined = %v", ok)
	}
	if ok {
		near(t, "lift", lift, *want.Lift, 1e-9)
		for i, end := range anytime.Interval(lift, se, e.Units) {
			near(t, "lift interval", end, want.LiftInterval[i], 1e-9)
		}
	}
}

func TestIntervalsAgreeWithOtherSoftware(t *testing.T) {
	// From the tests of confseq.
	near(t, "factor", neyman.Anytime{Alpha: 0.05, PlannedUnits: 100}.Factor(100), 3.035209, 2e-7)
	// GrowthBook's gbstats on 100/1000 against 130/1000; the inputs have six digits.
	got := neyman.Anytime{Alpha: 0.05, PlannedUnits: 5000}.Interval(0.03, 0.0142513, 2000)
	near(t, "half-width", got[1]-0.03, 0.0445180, 4e-6)
	near(t, "fixed", neyman.FixedInterval(0, 1, 0.05)[1], 1.959963984540054, 1e-12)
}
