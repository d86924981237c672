package paper

import (
	"context"
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// A Study says how large the experiments are.
type Study struct {
	Runs int    `json:"runs"`
	Seed uint64 `json:"seed"`
	// Horizons are the numbers of rounds, ascending from 1,000.
	Horizons []int64 `json:"horizons"`
}

// Full is the study at the paper's size.
func Full() Study {
	s := Study{Runs: 5000}
	for units := int64(1000); units <= 20000; units += 1000 {
		s.Horizons = append(s.Horizons, units)
	}
	return s
}

// Quick is a study that takes seconds.
func Quick() Study { return Study{Runs: 100, Horizons: []int64{1000, 2000, 5000, 10000, 20000}} }

// Steps returns the number of times that Run calls done.
func (s Study) Steps() int64 {
	const simulatedDesigns = 3
	return int64(len(instances()) * s.Runs * (simulatedDesigns + len(exponents)))
}

// Results are those of both experiments.
type Results struct {
	Study
	Variances []Variance `json:"variances"`
	Clippings []Clipping `json:"clippings"`
}

// Run runs both experiments. done is as in simulate.Repeat.
func (s Study) Run(ctx context.Context, done func()) (Results, error) {
	variances, err := s.variances(ctx, done)
	if err != nil {
		return Results{}, err
	}
	clippings, err := s.clippings(ctx, done)
	return Results{s, variances, clippings}, err
}

// curve returns one design's results on one instance, by ascending horizon.
func (r Results) curve(in Instance, design simulate.Design) []Variance {
	return slices.DeleteFunc(slices.Clone(r.Variances), func(v Variance) bool { return v.Instance != in || v.Design != design })
}

// final returns the result at the longest horizon.
func (r Results) final(in Instance, design simulate.Design) Variance {
	curve := r.curve(in, design)
	return curve[len(curve)-1]
}

func (r Results) clippingCurve(in Instance) []Clipping {
	return slices.DeleteFunc(slices.Clone(r.Clippings), func(c Clipping) bool { return c.Instance != in })
}
