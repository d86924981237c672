package neyman

import (
	"cmp"
	"slices"
)

// A Band has those of an arm's events whose values lie within a narrow range.
// Each event weighs in proportion to 1 over the chance of its unit's arm.
type Band struct {
	// Values has every value that an event of the band may have, in rising order, and Weights has the weight at each.
	Values, Weights []float64
	// Groups divides the same weight among groups of units, into which the units were dealt at random.
	Groups []float64
}

// merged returns bands in rising order, with those of the same range added up. It leaves its argument as it is.
func merged(bands []Band) (all []Band) {
	for _, b := range slices.SortedFunc(slices.Values(bands), func(a, b Band) int { return cmp.Compare(a.Values[0], b.Values[0]) }) {
		if len(all) == 0 || all[len(all)-1].Values[0] != b.Values[0] {
			all = append(all, Band{b.Values, make([]float64, len(b.Weights)), make([]float64, len(b.Groups))})
		}
		addEach(all[len(all)-1].Weights, b.Weights)
		addEach(all[len(all)-1].Groups, b.Groups)
	}
	return all
}

func addEach(sums, terms []float64) {
	for i, term := range terms {
		sums[i] += term
	}
}

func total(terms []float64) (sum float64) {
	for _, term := range terms {
		sum += term
	}
	return sum
}

// A distribution has the values that events have had, in rising order, with the weight at or below each.
type distribution struct{ values, upTo []float64 }

func distributionOf(bands []Band) (d distribution) {
	var most int
	for _, b := range bands {
		most += len(b.Values)
	}
	d.values, d.upTo = make([]float64, 0, most), make([]float64, 0, most)
	var weight float64
	for _, b := range bands {
		for i, w := range b.Weights {
			if weight += w; w > 0 {
				d.values, d.upTo = append(d.values, b.Values[i]), append(d.upTo, weight)
			}
		}
	}
	return d
}

// quantile returns the least value that has a share of the weight at or below it.
// A share that is not between 0 and 1 gives the least or the greatest value.
func (d distribution) quantile(share float64) float64 {
	// Without the last factor, roundoff could pass over a value that has exactly that share.
	i, _ := slices.BinarySearch(d.upTo, share*d.upTo[len(d.upTo)-1]*(1-1e-15))
	return d.values[min(i, len(d.values)-1)]
}

// shareVariance returns the variance of the share of the weight that lies below some value. below has
// each group's weight below that value, and all has its whole weight.
//
// It is the jackknife's, which leaves out one group at a time. That allows for a unit whose
// events are alike, and for one that is so busy that it has pulled the share towards its own.
func shareVariance(below, all []float64) float64 {
	weight, groups := total(all), float64(len(all))
	share, squares := total(below)/weight, 0.0
	for g := range all {
		if rest := weight - all[g]; rest > 0 {
			change := (below[g] - share*all[g]) / rest
			squares += change * change
		}
	}
	return squares * (groups - 1) / groups
}

// varianceAt returns the variance of the share of the weight below a quantile. bands must be merged, and have some weight.
//
// The groups' shares are known only at the edges of the quantile's band. Between them it takes the worst case, in
// which all of a unit's events in the band have one value. unitShares is the sum of the squares of the units' shares of the weight.
func varianceAt(bands []Band, share, unitShares float64) float64 {
	all, below := make([]float64, len(bands[0].Groups)), make([]float64, len(bands[0].Groups))
	for _, b := range bands {
		addEach(all, b.Groups)
	}
	weight := total(all)
	for _, b := range bands {
		inBand, missing := total(b.Groups), share*weight-total(below)
		if inBand < missing || inBand == 0 {
			addEach(below, b.Groups)
			continue
		}
		part, bandShare, atStart := missing/inBand, inBand/weight, shareVariance(below, all)
		addEach(below, b.Groups)
		return (1-part)*atStart + part*shareVariance(below, all) + part*(1-part)*bandShare*bandShare*unitShares
	}
	return 0
}
