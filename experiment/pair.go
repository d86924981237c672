package experiment

import (
	"cmp"
	"slices"

	"github.com/clipsmt/clipsmt/neyman"
)

// The statistics compare two arms. This file takes any two out of a stage that has more.

// ArmSums are one arm's part of a [Stage].
type ArmSums struct {
	// Metrics has the sums of each of the spec's metrics.
	Metrics []neyman.Sums
	// Joint is set only if the stage has a Joint.
	Joint JointSums
}

// Units counts the stage's units in all of its arms.
func (s *Stage) Units() int64 { return s.Of(0).AllUnits() }

// Of returns one metric's sums, as the statistics take them.
func (s *Stage) Of(metric int) neyman.Stage {
	return neyman.Stage{Allocation: s.Allocation, Arms: s.Metrics[metric], Others: s.Others}
}

// Chance returns the chance that a unit of a stage is in an arm, in a run with so many treatments.
func Chance(arm Arm, allocation float64, treatments int, closed ArmSet) float64 {
	switch {
	case arm == Control:
		return 1 - allocation
	case closed.Has(arm):
		return 0
	}
	return allocation / float64(treatments-closed.Len())
}

// Pairs returns the stages in which two arms both took units, with the first arm as their control
// and the second as their treatment. Stages of one treatment come back as they are.
//
// Deprecated: Only clipsmt's own packages need this.
func Pairs(stages []Stage, base, treatment Arm) []Stage {
	if len(stages) == 0 || stages[0].ByArm == nil {
		return stages
	}
	pairs := make([]Stage, 0, len(stages))
	for i := range stages {
		if s := &stages[i]; !s.Closed.Has(base) && !s.Closed.Has(treatment) {
			pairs = append(pairs, s.pair(base, treatment))
		}
	}
	return pairs
}

func (s *Stage) pair(base, treatment Arm) Stage {
	a, b, treatments := &s.ByArm[base], &s.ByArm[treatment], len(s.ByArm)-1
	chanceA, chanceB := Chance(base, s.Allocation, treatments, s.Closed), Chance(treatment, s.Allocation, treatments, s.Closed)
	pair := Stage{
		Segment: s.Segment, Allocation: chanceB / (chanceA + chanceB), OpenedAt: s.OpenedAt, LastAt: s.LastAt, Lacking: s.Lacking,
		Metrics: make([]neyman.Arms, len(s.Metrics)), Others: s.others(ArmSet(0).With(base).With(treatment)),
	}
	pair.Others.Chance = 1 - chanceA - chanceB
	for m := range pair.Metrics {
		pair.Metrics[m] = neyman.Arms{Control: a.Metrics[m], Treatment: b.Metrics[m]}
	}
	if s.Joint != nil {
		pair.Joint = &Joint{Ratios: s.Joint.Ratios, Arms: [2]JointSums{a.Joint, b.Joint}}
	}
	return pair
}

// others adds up the units, and their covariates, of all arms but some.
func (s *Stage) others(but ArmSet) *neyman.Others {
	shape := s.ByArm[Control].Joint
	columns := cmp.Or(len(shape.X), 1)
	sums := make([]float64, columns+cmp.Or(len(shape.XX), 1))
	o := &neyman.Others{X: slices.Clip(sums[:columns]), XX: sums[columns:]}
	for arm, of := range s.ByArm {
		if but.Has(Arm(arm)) {
			continue
		}
		o.N += of.Metrics[0].N
		if s.Joint == nil {
			o.X[0], o.XX[0] = o.X[0]+of.Metrics[0].X, o.XX[0]+of.Metrics[0].XX
		} else {
			addTimes(o.X, of.Joint.X, 1)
			addTimes(o.XX, of.Joint.XX, 1)
		}
	}
	return o
}
