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
//
// Deprecated: it often moves by chance. Use [Design.Worthwhile].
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

// The first move makes a share of units wait for Redis for the rest of the run, and that
// share is as wide as the move. So the move must be so many standard errors beyond
// firstMove, which is the least that saves 1% of the variance.
const firstMove, firstEvidence = 0.05, 3

// Worthwhile returns the wanted allocation if moving there saves enough variance to be
// worth the waits, and otherwise the current one. totals are those of all units so far.
func (d Design) Worthwhile(current, wanted float64, totals Arms) float64 {
	k := float64(totals.Informative(d.Binary))
	// Amounts that vary make an arm's spread less certain than a count of outcomes would.
	both, uneven := totals.Control, 1.0
	if both.Add(totals.Treatment); !d.Binary && both.dispersion() > 1 {
		uneven = min(both.dispersion(), mostUneven)
	}
	least := leastMove + laterNoise/math.Sqrt(k+1)
	if current == 0.5 {
		least = firstMove + firstEvidence*0.25*uneven/math.Sqrt(k+1)
	}
	if d.Rule == Fixed || current != d.bound(current) || math.Abs(wanted-current) > least {
		return wanted
	}
	return current
}

// mostUneven is for amounts of both signs, whose mean may be near 0.
const mostUneven = 4
