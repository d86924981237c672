package dashboard

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
)

// An axis maps values to percentages of a plot's width or height. Drawing in
// percentages lets a plot fill any screen while its text keeps its size.
type axis struct{ from, to float64 }

// at is rounded, to keep pages small, and never far outside the plot.
func (a axis) at(v float64) float64 {
	if a.from == a.to {
		return 100
	}
	return cmp.Or(math.Round(min(max(10000*(v-a.from)/(a.to-a.from), -1e5), 1e5))/100, 0) // never -0
}

type tick struct {
	At    float64
	Label string
}

// ticks marks the round numbers on the axis, no more than most+1 of them.
func (a axis) ticks(most int, label func(float64) string) (ticks []tick) {
	for _, v := range a.roundNumbers(most) {
		ticks = append(ticks, tick{a.at(v), label(v)})
	}
	return ticks
}

func (a axis) roundNumbers(most int) (numbers []float64) {
	lo, hi := min(a.from, a.to), max(a.from, a.to)
	step := roundUp((hi - lo) / float64(most))
	// Far from zero, a float may be too coarse to count steps with.
	for i := range most + 1 {
		if v := (math.Ceil(lo/step) + float64(i)) * step; v <= hi+step/1e6 {
			numbers = append(numbers, v)
		}
	}
	return numbers
}

// A timeline is an axis of time.
type timeline struct {
	from time.Time
	span time.Duration
}

func newTimeline(from, to time.Time) timeline { return timeline{from.UTC(), max(0, to.Sub(from))} }

func (t timeline) at(when time.Time) float64 {
	return min(max(axis{0, t.span.Seconds()}.at(when.Sub(t.from).Seconds()), 0), 100)
}

// ticks marks the ends, and the middle if the labels are short enough for a narrow screen.
func (t timeline) ticks() (ticks []tick) {
	layout, places := "Jan 2", []float64{0, 50, 100}
	if t.span < time.Hour {
		layout = time.TimeOnly
	} else if t.span < 4*24*time.Hour {
		layout, places = "Jan 2 15:04", []float64{0, 100}
	}
	for _, at := range places {
		ticks = append(ticks, tick{at, t.from.Add(time.Duration(at / 100 * float64(t.span))).Format(layout)})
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

// compact writes a number briefly, as in 0.5, 20k, 1.5M or 2,915.
func compact(v float64) string {
	if 1000 < v && v < 10000 && math.Mod(v, 100) != 0 {
		return display.Count(int64(math.Round(v)))
	}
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

func percentLabel(share float64) string { return compact(100*share) + "%" }

// effectLabel returns the labeller of an axis of differences.
func effectLabel(scale display.Scale) func(float64) string {
	factor, unit, _ := scale.Axis()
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
