package neyman

import "math"

// LuckOfLeading takes the gap between two treatments. It returns about how much the estimate of the
// one that has come out ahead is too high, because it was picked for that.
//
// By Stein's lemma the noise in the greater of two estimates has the mean se·φ(gap/se), where se is
// the standard error of their difference. The estimated gap takes the place of the true one here.
func LuckOfLeading(gap Estimate) float64 {
	z := gap.ATE / gap.SE
	return gap.SE * math.Exp(-z*z/2) / math.Sqrt(2*math.Pi)
}
