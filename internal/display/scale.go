package display

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Scale writes the numbers of one result to one precision.
type Scale struct {
	factor             float64
	decimals           int
	meanUnit, diffUnit string
}

// ScaleOf returns the scale of a metric's means and effects. Rates are shown as
// percentages, and their differences as percentage points. It keeps two digits
// of the standard error or, while there is none, three of the largest mean.
func ScaleOf(kind experiment.Kind, se *float64, means ...*float64) Scale {
	var noise float64
	for _, mean := range means {
		if mean != nil {
			noise = max(noise, math.Abs(*mean)/10)
		}
	}
	if se != nil {
		noise = *se
	}
	if kind == experiment.Binary {
		return Scale{100, decimals(100 * noise), "%", " pp"}
	}
	return Scale{1, decimals(noise), "", ""}
}

// Lift returns a relative effect, to the precision that its interval, if any, warrants.
func Lift(lift *float64, interval *neyman.Interval) string {
	if interval == nil {
		return Scale{100, 0, "%", "%"}.Effect(lift)
	}
	return LiftScale(*interval).Effect(lift)
}

// LiftInterval returns the bounds of a relative effect.
func LiftInterval(interval neyman.Interval) string { return LiftScale(interval).Interval(&interval) }

// LiftScale returns the scale of a relative effect that has this interval.
func LiftScale(interval neyman.Interval) Scale {
	return Scale{100, decimals(100 * (interval[1] - interval[0]) / 2), "%", "%"}
}

// Margin returns a margin as its spec has it, with all the digits that it was given.
func Margin(kind experiment.Kind, m neyman.Margin) string {
	if m.Relative != 0 {
		return fmt.Sprintf("%.12g%%", 100*m.Relative)
	}
	s := ScaleOf(kind, nil)
	return fmt.Sprintf("%.12g", s.factor*m.Absolute) + s.diffUnit
}

// Share returns a positive part of a whole as a percentage, with at least two digits.
func Share(v float64) string { return fixed(100*v, decimals(100*v)) + "%" }

// Mean returns an arm's mean.
func (s Scale) Mean(v *float64) string {
	if v == nil {
		return Missing
	}
	return fixed(s.factor**v, s.decimals) + s.meanUnit
}

// Size returns a difference without its sign.
func (s Scale) Size(v float64) string { return fixed(s.factor*math.Abs(v), s.decimals) + s.diffUnit }

// Effect returns a difference with its sign.
func (s Scale) Effect(v *float64) string {
	if v == nil {
		return Missing
	}
	return s.signed(*v) + s.diffUnit
}

// Interval returns the bounds of a difference.
func (s Scale) Interval(i *neyman.Interval) string {
	if i == nil {
		return Missing
	}
	return s.showing(i[0]).Effect(&i[0]) + " to " + s.showing(i[1]).Effect(&i[1])
}

// Between returns the sizes of the bounds of an interval that excludes zero, the lesser first.
func (s Scale) Between(i neyman.Interval) string {
	least, most := min(math.Abs(i[0]), math.Abs(i[1])), max(math.Abs(i[0]), math.Abs(i[1]))
	return "between " + s.showing(least).Size(least) + " and " + s.Size(most)
}

// showing adds up to three decimals, so that a bound which has only just cleared zero does not read as zero.
func (s Scale) showing(bound float64) Scale {
	if needed := math.Ceil(-math.Log10(2 * s.factor * math.Abs(bound))); needed <= float64(s.decimals+3) {
		s.decimals = max(s.decimals, int(needed))
	}
	return s
}

// signed keeps the sign of a number that rounds to zero: which side of zero a
// bound lies on decides the verdict.
func (s Scale) signed(v float64) string {
	size := fixed(s.factor*math.Abs(v), s.decimals)
	switch {
	case v > 0:
		return "+" + size
	case v < 0:
		return "-" + size
	}
	return size
}

func decimals(noise float64) int {
	if noise <= 0 {
		return 2
	}
	return max(0, 1-int(math.Floor(math.Log10(noise))))
}

func fixed(v float64, decimals int) string {
	if decimals > 9 || math.Abs(v) >= 1e15 {
		return fmt.Sprintf("%.3g", v)
	}
	s := strconv.FormatFloat(v, 'f', decimals, 64)
	if strings.Trim(s, "-0.") == "" {
		s = strings.TrimPrefix(s, "-")
	}
	return group(s)
}

func group(number string) string {
	whole, _, _ := strings.Cut(number, ".")
	first := len(whole) - len(strings.TrimPrefix(whole, "-"))
	for i := len(whole) - 3; i > first; i -= 3 {
		number = number[:i] + "," + number[i:]
	}
	return number
}
