package neyman

import "math"

// An allocation moves only by more than leastMove + laterNoise/√(k + 1), k being the
// informative outcomes. Being off by leastMove adds a quarter of a percent to the
// variance, and the standard error of the wanted allocation is about 0.25/√k. The first
// move needs more evidence, since most runs are best left where they began.
const leastMove, laterNoise = 0.025, 0.3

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
	if current == d.tilted(0.5) {
		least = firstMove + firstEvidence*0.25*uneven/math.Sqrt(k+1)
	}
	return d.moveBeyond(least, current, wanted)
}

// moveBeyond returns wanted if it is further than least from current. A fixed
// allocation, or a bound that the spec has changed, is obeyed however small the move.
func (d Design) moveBeyond(least, current, wanted float64) float64 {
	if d.Rule == Fixed || current != d.bound(current) || math.Abs(wanted-current) > least {
		return wanted
	}
	return current
}

// mostUneven caps the dispersion. Amounts of both signs may have a mean near 0, which would make it huge.
const mostUneven = 4
