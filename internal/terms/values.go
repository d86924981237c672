package terms

import (
	"math"
	"slices"
	"sync"
)

// A percentile's slot counts a unit's events, as a count's does, and also keeps their values. This
// file says how a value is rounded and coded. store/lua/values.lua does the same for Redis.

// A value is clamped to these bounds, except that one below the least becomes 0.
const (
	LeastValue    = 1e-9
	GreatestValue = 1e15
)

// A Code stands for a value that has been rounded to three significant digits. Codes rise with their
// values. The code of 0 is 0, and that of LeastValue is CodesADecade.
type Code uint16

const (
	// CodesADecade counts the digits from 100 to 999.
	CodesADecade = 900
	// ZeroDecade is the power of ten of the decade below LeastValue, whose codes all stand for 0.
	ZeroDecade = -10
	// GreatestCode is that of GreatestValue.
	GreatestCode Code = (15 - ZeroDecade) * CodesADecade
	// BandsADecade makes each band about a tenth wider than the one below it.
	BandsADecade = 24
)

// CodeOf clamps and rounds a value.
func CodeOf(value float64) Code {
	if value < LeastValue {
		return 0
	}
	value = min(value, GreatestValue)
	decade := int(math.Floor(math.Log10(value)))
	return Code((decade-ZeroDecade)*CodesADecade + int(shifted(value, 2-decade)+0.5) - 100)
}

// shifted moves a number's decimal point to the right. It uses no negative power of ten, since those are not exact.
func shifted(v float64, places int) float64 {
	if places < 0 {
		return v / math.Pow10(-places)
	}
	return v * math.Pow10(places)
}

// Value returns the rounded value. The code must not be above GreatestCode.
func (c Code) Value() float64 { return allValues()[c] }

var allValues = sync.OnceValue(func() []float64 {
	values := make([]float64, GreatestCode+CodesADecade)
	for c := CodesADecade; c < len(values); c++ {
		values[c] = shifted(float64(100+c%CodesADecade), c/CodesADecade+ZeroDecade-2)
	}
	return values
})

// band returns the first code of the band that c is in, and the first of the next.
func (c Code) band() (first, next Code) {
	within := c % CodesADecade
	i, _ := slices.BinarySearch(bandStarts, within+1)
	return c - within + bandStarts[i-1], c - within + bandStarts[i]
}

// bandStarts has the first code of each band of the lowest decade, and then of the next decade.
var bandStarts = func() (starts []Code) {
	for band := range BandsADecade + 1 {
		starts = append(starts, Code(math.Ceil(100*math.Pow(10, float64(band)/BandsADecade)))-100)
	}
	return starts
}()
