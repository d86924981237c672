package dashboard

import (
	"math"
	"strconv"

	"github.com/clipsmt/clipsmt/experiment"
)

// An axis maps values to percentages of a plot's width or height. Drawing in
// percentages lets a plot fill any screen while its text keeps its size.
type axis struct{ from, to float64 }

// at is rounded, to keep pages small, and never far outside the plot.
func (a axis) at(v float64) float64 {
	if a.from == a.to {
		return 100
	}
	return math.Round(min(max(10000*(v-a.from)/(a.to-a.from), -1e5), 1e5)) / 100
}

type tick struct {
	At    float64
	Label string
}

// ticks marks the round numbers on the axis, no more than most+1 of them.
func (a axis) ticks(most int, label func(float64) string) []tick {
	lo, hi := min(a.from, a.to), max(a.from, a.to)
	step := roundUp((hi - lo) / float64(most))
	var ticks []tick
	// Far from zero, a float may be too coarse to count steps with.
	for i := range most + 1 {
		if v := (math.Ceil(lo/step) + float64(i)) * step; v <= hi+step/1e6 {
			ticks = append(ticks, tick{a.at(v), label(v)})
		}
	}
	return ticks
}

// roundUp returns the least number of the form 1, 2 or 5 times a power of ten
// that is not below v.
func roundUp(v float64) float64 {
	if v <= 0 {
		return 1
	}
	power := math.Pow(10, math.Floor(math.Log10(v)))
	for _, digit := range []float64{1, 2, 5} {
		if digit*power >= v {
			return digit * power
		}
	}
	return 10 * power
}

// compact writes a round number briefly, as in 0.5, 20k or 1.5M.
func compact(v float64) string {
	var suffix string
	for _, next := range []string{"k", "M", "B"} {
		if math.Abs(v) >= 1000 {
			v, suffix = v/1000, next
		}
	}
	return strconv.FormatFloat(v, 'g', 4, 64) + suffix
}

// effectAxis returns an upright axis with a little room beyond lo and hi.
func effectAxis(lo, hi float64) axis {
	margin := (hi - lo) / 12
	return axis{hi + margin, lo - margin}
}

// effectLabel returns the labeller of an axis of differences.
func effectLabel(kind experiment.Kind) func(float64) string {
	factor, unit := 1.0, ""
	if kind == experiment.Binary {
		factor, unit = 100, " pp"
	}
	return func(v float64) string {
		switch {
		case v > 0:
			return "+" + compact(factor*v) + unit
		case v < 0:
			return compact(factor*v) + unit
		}
		return "0"
	}
}
