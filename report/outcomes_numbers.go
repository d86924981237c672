package report

import (
	"math"
	"strconv"
)

// Warnings are looked for at every report, in every metric, so each asks for
// more evidence than one test would. Evidence is a log likelihood ratio: chance
// gives e or more at one look with a probability below exp(-e).
const (
	clearEvidence  = 6
	strongEvidence = 10
)

// excess returns the evidence that k of n is more than the given share.
func excess(k, n, share float64) float64 {
	if k <= n*share || share <= 0 || n <= 0 {
		return 0
	}
	k = min(k, n)
	evidence := k * math.Log(k/(n*share))
	if k < n {
		evidence += (n - k) * math.Log((n-k)/(n*(1-share)))
	}
	return evidence
}

func total(counts []int64) (n int64) {
	for _, k := range counts {
		n += k
	}
	return n
}

// amount writes a bound as a spec would.
func amount(v float64) string { return strconv.FormatFloat(v, 'f', -1, 64) }
