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
	// per follows a number, or a pair of them.
	per string
}

// ScaleOf returns the scale of a metric's means and effects. Rates are shown as
// percentages, and their differences as percentage points. A small count or ratio,
// such as errors over requests, is shown per thousand or per million. The scale keeps
// two digits of the standard error or, while there is none, three of the largest mean.
func ScaleOf(kind experiment.Kind, se *float64, means ...*float64) Scale {
	var largest float64
	for _, mean := range means {
		if mean != nil {
			largest = max(largest, math.Abs(*mean))
		}
	}
	s := Scale{factor: 1}
	switch {
	case kind == experiment.Binary:
		s = Scale{factor: 100, meanUnit: "%", diffUnit: " pp"}
	case kind != experiment.Count && kind != experiment.Ratio, largest == 0:
	case largest < 1e-4:
		s = Scale{factor: 1e6, per: " per million"}
	case largest < 0.01:
		s = Scale{factor: 1000, per: " per 1,000"}
	}
	noise := largest / 10
	if se != nil {
		noise = *se
	}
	s.decimals = decimals(s.factor * noise)
	return s
}

// An Effect is a result in words. A part is empty if it has no interval,
// since an estimate alone invites a decision that the data cannot bear.
type Effect struct{ Estimate, Interval, Lift, LiftInterval string }

// Describe puts an effect and its lift into words.
func (s Scale) Describe(estimate *float64, interval *neyman.Interval, lift *float64, lifts *neyman.Interval) (e Effect) {
	if interval == nil {
		return e
	}
	e.Estimate, e.Interval = s.Effect(estimate), s.Interval(interval)
	if lift != nil && lifts != nil {
		e.Lift, e.LiftInterval = Lift(lift, lifts), LiftInterval(*lifts)
	}
	return e
}

// Lift returns a relative effect, to the precision that its interval, if any, warrants.
func Lift(lift *float64, interval *neyman.Interval) string {
	if interval == nil {
		return Scale{factor: 100, diffUnit: "%"}.Effect(lift)
	}
	return LiftScale(*interval).Effect(lift)
}

// LiftInterval returns the bounds of a relative effect.
func LiftInterval(interval neyman.Interval) string { return LiftScale(interval).Interval(&interval) }

// LiftScale returns the scale of a relative effect that has this interval.
func LiftScale(interval neyman.Interval) Scale {
	return Scale{factor: 100, decimals: decimals(100 * (interval[1] - interval[0]) / 2), diffUnit: "%"}
}

// Margin returns a margin with all the digits that its spec gives it.
func (s Scale) Margin(m neyman.Margin) string {
	if m.Relative != 0 {
		return fmt.Sprintf("%.12g%%", 100*m.Relative)
	}
	return fmt.Sprintf("%.12g", s.factor*m.Absolute) + s.diffUnit + s.per
}

// Axis returns what an axis of differences multiplies them by, the unit of each of its ticks, and that of the whole axis.
func (s Scale) Axis() (factor float64, unit, per string) {
	return s.factor, s.diffUnit, strings.TrimSpace(s.per)
}

// Share returns a positive part of a whole as a percentage, with at least two digits.
func Share(v float64) string { return fixed(100*v, decimals(100*v)) + "%" }

// Mean returns an arm's mean.
func (s Scale) Mean(v *float64) string {
	if v == nil {
		return Missing
	}
	return fixed(s.factor**v, s.decimals) + s.meanUnit + s.per
}

// Size returns a difference without its sign. It reads as zero only if it is.
func (s Scale) Size(v float64) string { return s.showing(v).size(v) + s.per }

// Effect returns an estimated difference, with its sign unless it rounds to zero.
func (s Scale) Effect(v *float64) string {
	if v == nil {
		return Missing
	}
	return s.signed(*v) + s.per
}

// Interval returns the bounds of a difference.
func (s Scale) Interval(i *neyman.Interval) string {
	if i == nil {
		return Missing
	}
	return s.showing(i[0]).signed(i[0]) + " to " + s.showing(i[1]).signed(i[1]) + s.per
}

// Between returns the sizes of the bounds of an interval that excludes zero, the lesser first.
func (s Scale) Between(i neyman.Interval) string {
	least, most := min(math.Abs(i[0]), math.Abs(i[1])), max(math.Abs(i[0]), math.Abs(i[1]))
	return "between " + s.showing(least).size(least) + " and " + s.Size(most)
}

// showing adds the decimals that a bound needs not to read as zero. Which side of zero it lies on decides the verdict.
func (s Scale) showing(bound float64) Scale {
	if bound != 0 {
		s.decimals = max(s.decimals, int(math.Floor(-math.Log10(2*s.factor*math.Abs(bound))))+1)
	}
	return s
}

func (s Scale) size(v float64) string { return fixed(s.factor*math.Abs(v), s.decimals) + s.diffUnit }

func (s Scale) signed(v float64) string {
	switch size := s.size(v); {
	case size == s.size(0):
		return size
	case v > 0:
		return "+" + size
	default:
		return "-" + size
	}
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
