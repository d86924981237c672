package terms

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
)

var (
	plain = experiment.Spec{Metrics: []experiment.Metric{
		{Name: "bought", Event: "order", Kind: experiment.Binary}, {Name: "spent", Event: "order", Kind: experiment.Sum, Min: -8, Max: 8},
	}}
	joint = experiment.Spec{
		Covariates: []experiment.Predictor{{Attribute: "a", Max: 8}, {Attribute: "b", Max: 8}},
		Metrics: []experiment.Metric{
			{Name: "basket", Kind: experiment.Ratio, Numerator: "spent", Denominator: "visits"},
			{Name: "visits", Event: "visit", Kind: experiment.Count, Max: 8}, {Name: "spent", Event: "order", Kind: experiment.Sum, Min: -8, Max: 8},
		},
	}
)

// Stored rows of formats 1 and 2 have these orders.
func TestTheOrderOfTermsIsFrozen(t *testing.T) {
	for want, spec := range map[string]experiment.Spec{
		"n x xx sum(bought) sum_squares(bought) nonzero(bought) xy(bought) sum(spent) sum_squares(spent) nonzero(spent) xy(spent)": plain,
		"n x(a) x(b) xx(a) xx(b,a) xx(b) yd(basket) yyy(basket) yyd(basket) ydd(basket) ddd(basket) " +
			"yyyy(basket) yyyd(basket) yydd(basket) yddd(basket) dddd(basket) " +
			"sum(visits) sum_squares(visits) nonzero(visits) xy(visits,a) xy(visits,b) sum(spent) sum_squares(spent) nonzero(spent) xy(spent,a) xy(spent,b)": joint,
	} {
		table := Of(spec)
		var names []string
		for i := range table.Width() {
			name, of := table.Describe(i)
			if of != nil {
				name += "(" + strings.ReplaceAll(strings.Join(of, ","), "covariate_", "") + ")"
			}
			names = append(names, name)
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("terms are\n%s, want\n%s", got, want)
		}
	}
}

// The methods of a stage add by name and not by the table, so they check it.
func TestTheTableAddsWhatAStageDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, spec := range []experiment.Spec{plain, joint} {
		table, want := Of(spec), spec.EmptyStage()
		row := table.NewRow()
		for range 200 {
			arm, values := experiment.Arm(rng.IntN(2)), make([]float64, len(table.Slots))
			for i := range values {
				values[i] = table.Slots[i].Clamp(float64(rng.IntN(20)-4) / 2)
			}
			table.Observe(row, arm, values)
			want.Observe(arm, values[:table.Columns], values[table.Columns:])
		}
		if got := table.Stage(row); !reflect.DeepEqual(got, want) {
			t.Errorf("the row is\n%+v, want\n%+v", got, want)
		}
		if back := table.Row(want); !slices.Equal(back, row) {
			t.Errorf("the stage gives\n%v, want\n%v", back, row)
		}
	}
}

func TestWiden(t *testing.T) {
	table := Of(plain)
	short := []float64{1, 2, 3, 4, 5, 6, 7, 11, 12, 13, 14, 15, 16, 17}
	if got, want := table.Widen(short), (Row{1, 2, 3, 4, 5, 6, 7, 0, 0, 0, 0, 11, 12, 13, 14, 15, 16, 17, 0, 0, 0, 0}); !slices.Equal(got, want) {
		t.Errorf("%v, want %v", got, want)
	}
}

func TestMostChanged(t *testing.T) {
	// An order changes both of plain's metrics. In joint it changes 5 sums of its own, and 8 of the ratio's.
	for want, spec := range map[int]experiment.Spec{8: plain, 13: joint} {
		if table := Of(spec); table.MostChanged() != want {
			t.Errorf("%d sums, want %d", table.MostChanged(), want)
		}
	}
}
