package plan

import (
	"math"
	"sync"
)

// This file carries the distribution of a metric's luck from each
// look to the next (Armitage, McPherson and Rowe, 1969).

const cells, cellWidth = 200, 0.05

// A spread has the chance of each amount of luck, from -5 to 5. It leaves out
// the runs that have ended or have no interval, so its total may be below 1.
type spread [cells]float64

func middle(cell int) float64 { return (float64(cell) + 0.5 - cells/2) * cellWidth }

func (s *spread) total() (sum float64) {
	for _, chance := range s {
		sum += chance
	}
	return sum
}

// add adds a multiple of another spread.
func (s *spread) add(o *spread, times float64) {
	for cell := range s {
		s[cell] += times * o[cell]
	}
}

// takeAbove removes the part whose luck is above a level, and returns it.
func (s *spread) takeAbove(level float64) (taken spread) {
	for cell := range s {
		taken[cell] = s[cell] * min(max((middle(cell)-level)/cellWidth+0.5, 0), 1)
		s[cell] -= taken[cell]
	}
	return taken
}

// normal returns the spread of a normal distribution.
func normal(mean, sd float64) (s spread) {
	var shape spread
	for cell := range shape {
		z := (middle(cell) - mean) / sd
		shape[cell] = math.Exp(-z * z / 2)
	}
	s.add(&shape, 1/shape.total())
	return s
}

// carried returns the part of its luck that a metric keeps over so many looks, and the standard deviation of the rest.
func carried(looks int) (kept, sd float64) {
	kept = math.Pow(growth, -float64(looks)/2)
	return kept, math.Sqrt(1 - kept*kept)
}

// moves has, for each cell, the spread at the next look. That is the same at every look, since the units grow by one ratio.
var moves = sync.OnceValue(func() *[cells]spread {
	var from [cells]spread
	kept, sd := carried(1)
	for cell := range from {
		from[cell] = normal(kept*middle(cell), sd)
	}
	return &from
})

// next returns the spread at the next look.
func (s *spread) next() (next spread) {
	const furthest = 16 // cells, which is over five standard deviations of a move
	from := moves()
	for cell, chance := range s {
		for to := max(0, cell-furthest); chance > 0 && to < min(cells, cell+furthest+1); to++ {
			next[to] += chance * from[cell][to]
		}
	}
	return next
}

// A step is what happens to one metric at a look.
type step struct {
	// arrived has the runs in which it passes, though it did not at the
	// look before. stayed has those in which it passes at both.
	arrived, stayed spread
	// failed is the chance that it has failed by now.
	failed float64
}

// walk follows one metric through the looks. If it is alone, a run ends as soon as it passes.
func walk(looks []look, alone bool) []step {
	steps, fresh := make([]step, len(looks)), normal(0, 1)
	var passing, short spread
	var ready, failed float64
	for i, l := range looks {
		passing, short = passing.next(), short.next()
		short.add(&fresh, l.ready-ready)
		ready = l.ready
		s := &steps[i]
		s.arrived, s.stayed = short.takeAbove(l.pass), passing.takeAbove(l.pass)
		short.add(&passing, 1)
		going := short.takeAbove(l.fail)
		failed += short.total()
		s.failed, short, passing = failed, going, spread{}
		if !alone {
			passing = s.arrived
			passing.add(&s.stayed, 1)
		}
	}
	return steps
}
