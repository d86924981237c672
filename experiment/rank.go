package experiment

import (
	"encoding/binary"
	"math"
	"slices"
)

// A Rank says how rare a unit's hash is: one unit in 2ᵏ has a rank of at least
// 32k. Every host gives a unit the same rank, so the set of ranks that occur
// tells about how many different units there were, however many hosts met each.
// A host that can afford to look at only some units takes the high ranks.
type Rank uint16

const (
	// RanksPerHalving is the rise in rank that half as many units reach.
	RanksPerHalving = 32
	maxRank         = 28*RanksPerHalving - 1
	// ranksUsed is how many of the highest ranks an estimate rests on.
	ranksUsed = 48
)

// RankOf returns the rank of the unit with this id, or ok = false if it is below
// least. It is not from [Identify], which costs too much for every evaluation.
//
// Deprecated: Only clipsmt's own packages need this.
func RankOf(salt, id string, least Rank) (r Rank, ok bool) {
	h := absorb(absorb(0, salt[:min(len(salt), 8)]), id)
	if h > math.MaxUint64>>(least/RanksPerHalving) {
		return 0, false // most callers are spared the logarithm
	}
	r = Rank(min(RanksPerHalving*(64-math.Log2(float64(h))), maxRank))
	return r, r >= least
}

// absorb hashes text into h, eight bytes at a time.
func absorb(h uint64, text string) uint64 {
	for h += uint64(len(text)); len(text) > 8; text = text[8:] {
		h = mix(h ^ binary.LittleEndian.Uint64([]byte(text[:8])))
	}
	var last [8]byte
	copy(last[:], text)
	return mix(h ^ binary.LittleEndian.Uint64(last[:]))
}

// mix is SplitMix64's finalizer, which spreads the few bits in which serial ids differ.
func mix(h uint64) uint64 {
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}

// UnitsWith estimates how many different units had these ranks, which are all
// different. Its standard error is about a sixth. Since it uses only the highest
// ranks, it also holds if hosts passed over the low ones.
//
// Deprecated: Only clipsmt's own packages need this.
func UnitsWith(ranks []Rank) int64 {
	if len(ranks) < 2 {
		return int64(len(ranks))
	}
	top := slices.Sorted(slices.Values(ranks))
	top = top[max(0, len(top)-ranksUsed):]
	// This finds the number of units that would be expected to fill as many ranks above the lowest.
	filled := func(units float64) (n float64) {
		for r := top[0] + 1; r <= maxRank; r++ {
			n -= math.Expm1(-units * r.share())
		}
		return n
	}
	low, high := float64(len(ranks)), 1e10
	for high > 1.01*low {
		if middle := math.Sqrt(low * high); filled(middle) < float64(len(top)-1) {
			low = middle
		} else {
			high = middle
		}
	}
	return int64(low)
}

// share returns the share of all units that have this rank.
func (r Rank) share() float64 {
	return math.Exp2(-float64(r)/RanksPerHalving) * (1 - math.Exp2(-1.0/RanksPerHalving))
}
