package neyman

import "math"

// An allocation moves only by more than leastMove + noise/√(k + 1), k being the
// informative outcomes. Being off by leastMove adds a quarter of a percent to the
// variance, and the standard error of the wanted allocation is about 0.25/√k. The first
// move needs more evidence, since most runs are best left at one half.
const leastMove, firstNoise, laterNoise = 0.025, 0.5, 0.3

// Steady returns the wanted allocation if it is clearly better than the current one,
// and otherwise the current one. So the allocations of a run span a narrow range.
// totals are those of all units so far.
func (d Design) Steady(current, wanted float64, totals Arms) float64 {
	noise, k := laterNoise, float64(totals.Informative(d.Binary))
	if current == 0.5 {
		noise = firstNoise
	}
	if d.Rule == Fixed || current != d.bound(current) || math.Abs(wanted-current) > leastMove+noise/math.Sqrt(k+1) {
		return wanted
	}
	return current
}
