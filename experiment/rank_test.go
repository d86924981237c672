package experiment

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"testing"
)

// Hosts of different releases must agree on these, or a unit would count twice.
func TestRanksAreFrozen(t *testing.T) {
	var got []Rank
	for _, id := range []string{"123", "user-1", "żółw@example.com"} {
		r, _ := RankOf("0123456789abcdef", id, 0)
		got = append(got, r)
	}
	if want := []Rank{35, 3, 9}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRanksTellHowManyUnitsThereWere(t *testing.T) {
	for _, c := range []struct {
		units int
		least Rank
	}{{1, 0}, {10, 0}, {100, 0}, {3000, 0}, {3000, 5*RanksPerHalving + 7}} {
		const runs = 60
		var bias, squares float64
		for run := range runs {
			ranks := map[Rank]bool{}
			for i := range c.units {
				if r, ok := RankOf(strconv.Itoa(run)+"-salt", strconv.Itoa(i), c.least); ok {
					ranks[r] = true
				}
			}
			off := float64(UnitsWith(slices.Collect(maps.Keys(ranks))))/float64(c.units) - 1
			bias, squares = bias+off/runs, squares+off*off/runs
		}
		t.Logf("%+v: bias %.3f, error %.3f", c, bias, math.Sqrt(squares))
		if math.Abs(bias) > 0.08 || math.Sqrt(squares) > 0.2 {
			t.Errorf("%+v: too far off", c)
		}
	}
}
