// Package paper repeats the two experiments of the ClipSMT paper.
//
// They take some ten billion rounds, so each design has a loop of its own here
// that does nothing but allocate and add up the Neyman loss. Tests hold those
// loops to package simulate.
package paper

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/neyman"
)

// An Instance is a pair of Bernoulli arms with a given Neyman allocation.
type Instance struct {
	Neyman    float64 `json:"neyman_allocation"`
	Control   float64 `json:"control"`
	Treatment float64 `json:"treatment"`
}

// side is the number of Neyman allocations, and of treatment means.
const side = 3

// instances returns the paper's nine, row by row as in its figure.
func instances() (all []Instance) {
	for _, s := range [side]float64{0.5, 0.6, 0.8} {
		for _, mean := range [side]float64{0.25, 0.5, 0.75} {
			odds := (1 - s) / s
			all = append(all, Instance{s, mean * odds * odds, mean})
		}
	}
	return all
}

func (in Instance) effect() float64 { return in.Treatment - in.Control }

// variance returns the variance of one round's score: the Neyman loss less the
// squared effect. A Bernoulli arm's second moment is its mean.
func (in Instance) variance(p float64) float64 {
	return (in.Treatment*(1-p)+in.Control*p)/(p*(1-p)) - in.effect()*in.effect()
}

// A tally sums the rounds of one run.
type tally struct {
	variance, score float64
	committed       bool
}

func uniform(source *rand.PCG) float64 { return float64(int64(source.Uint64()>>11)) / (1 << 53) }

// play runs one round and returns its aHT score. One draw decides both arm and
// outcome: the successes sit at the two ends of the unit interval.
func (in Instance) play(source *rand.PCG, p float64, totals *neyman.Arms) (score float64) {
	switch u := uniform(source); {
	case u < p*in.Treatment:
		totals.Treatment.Observe(1, 0)
		return 1 / p
	case u < p:
		totals.Treatment.Observe(0, 0)
	case 1-u <= (1-p)*in.Control:
		totals.Control.Observe(1, 0)
		return -1 / (1 - p)
	default:
		totals.Control.Observe(0, 0)
	}
	return 0
}

// clipBounds returns the bound of each round, so that the runs share the powers.
func clipBounds(rounds int64, exponent float64) []float64 {
	bounds := make([]float64, rounds)
	for t := range rounds {
		bounds[t] = neyman.ClipBound(t+1, exponent)
	}
	return bounds
}

// clipSMT returns the tally at each of the ascending horizons. The design does
// not depend on the horizon, so one run serves them all.
func (in Instance) clipSMT(source *rand.PCG, bounds []float64, horizons []int64) []tally {
	var totals neyman.Arms
	var sum tally
	tallies := make([]tally, len(horizons))
	for i, horizon := range horizons {
		for _, bound := range bounds[totals.Units():horizon] {
			p := neyman.Clip(neyman.SecondMomentShare(totals), bound)
			sum.variance += in.variance(p)
			sum.score += in.play(source, p, &totals)
		}
		tallies[i] = sum
	}
	return tallies
}

// A descent is ClipOGD tuned to one horizon, with a bound for each round and
// one to spare.
type descent struct {
	simulate.OGD
	bounds []float64
}

func newDescents(horizons []int64) (all []descent) {
	for _, horizon := range horizons {
		ogd := simulate.NewOGD(horizon)
		all = append(all, descent{ogd, clipBounds(horizon+1, ogd.Exponent)})
	}
	return all
}

// clipOGD returns the tally of each descent, whose horizons ascend. They run
// side by side on the same draws, which is several times faster than in turn.
func (in Instance) clipOGD(source *rand.PCG, descents []descent) []tally {
	type state struct{ p, variance float64 }
	tallies, states := make([]tally, len(descents)), slices.Repeat([]state{{0.5, in.variance(0.5)}}, len(descents))
	t := 1
	for first := range descents {
		for ; t < len(descents[first].bounds); t++ {
			u := uniform(source)
			for i := first; i < len(descents); i++ {
				d, s, sum := &descents[i], &states[i], &tallies[i]
				sum.variance += s.variance
				p := s.p
				switch {
				case u < p*in.Treatment:
					sum.score += 1 / p
					p = d.Descend(p, 0, 1)
				case 1-u <= (1-p)*in.Control:
					sum.score -= 1 / (1 - p)
					p = d.Descend(p, 1, 0)
				default:
					continue // an outcome of 0 has no gradient, and the bounds only widen
				}
				p = neyman.Clip(p, d.bounds[t])
				s.p, s.variance = p, in.variance(p)
			}
		}
	}
	return tallies
}

// etc explores, then draws all the remaining rounds at once.
func (in Instance) etc(source *rand.PCG, rounds int64) (sum tally) {
	var totals neyman.Arms
	explore := simulate.ExploreRounds(rounds)
	for range explore {
		sum.variance += in.variance(0.5)
		sum.score += in.play(source, 0.5, &totals)
	}
	p, rest := neyman.SecondMomentShare(totals), float64(rounds-explore)
	sum.variance += rest * in.variance(p)
	sum.committed = p == 0 || p == 1

	treated := rest * p
	if !sum.committed {
		treated = distuv.Binomial{N: rest, P: p, Src: source}.Rand()
	}
	arm := func(n, mean float64) neyman.Sums {
		k := distuv.Binomial{N: n, P: mean, Src: source}.Rand()
		return neyman.Sums{N: int64(n), Sum: k, SumSquares: k, NonZero: int64(k)}
	}
	stage := neyman.Stage{Allocation: p, Arms: neyman.Arms{Control: arm(rest-treated, in.Control), Treatment: arm(treated, in.Treatment)}}
	scores := simulate.ScoreCommitted(stage, neyman.Guess{})
	sum.score += rest * scores.Estimate().ATE
	return sum
}
