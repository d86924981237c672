package paper

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/clipsmt/clipsmt/internal/simulate"
)

// A Variance is one design's result on one instance after T rounds.
type Variance struct {
	Instance
	Design simulate.Design `json:"design"`
	Units  int64           `json:"units"`
	// Scaled is T × the variance of aHT, from the mean Neyman loss. It is
	// infinite if any run committed to one arm.
	Scaled      simulate.Number `json:"scaled_variance"`
	ScaledError simulate.Number `json:"scaled_variance_error"`
	Regret      simulate.Number `json:"neyman_regret"`
	RegretError simulate.Number `json:"neyman_regret_error"`
	// MSE is T × the mean squared error of the runs' estimates.
	MSE      simulate.Number `json:"scaled_mse"`
	MSEError simulate.Number `json:"scaled_mse_error"`
	// Committed is the share of runs whose allocation ended at 0 or 1, and
	// Uncommitted is Scaled over the others.
	Committed   simulate.Number `json:"committed"`
	Uncommitted simulate.Number `json:"uncommitted_scaled_variance"`
}

// earlyHorizons show the start of ClipSMT's regret, which the paper's leave out.
var earlyHorizons = []int64{10, 20, 50, 100, 200, 500}

func (s Study) variances(ctx context.Context, in Instance, done func()) ([]Variance, error) {
	horizons := slices.Concat(earlyHorizons, s.Horizons)
	bounds := clipBounds(slices.Max(horizons), defaultExponent)
	paths, err := simulate.Repeat(ctx, s.Runs, s.Seed, done, func(source *rand.PCG) []tally { return in.clipSMT(source, bounds, horizons) })
	if err != nil {
		return nil, err
	}
	var rows []Variance
	for i, units := range horizons {
		runs := make([]tally, len(paths))
		for run, path := range paths {
			runs[run] = path[i]
		}
		rows = append(rows, in.summarise(simulate.Paper, units, runs))
	}

	for _, units := range s.Horizons {
		ogd := simulate.NewOGD(units)
		bounds := clipBounds(units, ogd.Exponent)
		// Horizons get their own seeds, or their errors would all lean one way.
		runs, err := simulate.Repeat(ctx, s.Runs, s.Seed+uint64(units), done, func(source *rand.PCG) [2]tally {
			return [2]tally{in.clipOGD(source, ogd, bounds), in.etc(source, units)}
		})
		if err != nil {
			return nil, err
		}
		var descended, explored []tally
		for _, run := range runs {
			descended, explored = append(descended, run[0]), append(explored, run[1])
		}
		rows = append(rows, in.summarise(simulate.ClipOGD, units, descended), in.summarise(simulate.ETC, units, explored),
			in.exact(simulate.Balanced, units, 0.5), in.exact(simulate.Neyman, units, in.Neyman))
	}
	return rows, nil
}

func (in Instance) summarise(design simulate.Design, units int64, runs []tally) Variance {
	t := float64(units)
	v := Variance{Instance: in, Design: design, Units: units}
	scaled := func(run tally) float64 { return run.variance / t }
	committed := func(run tally) bool { return run.committed }
	v.Scaled, v.ScaledError = simulate.Mean(runs, scaled)
	v.Regret, v.RegretError = simulate.Mean(runs, func(run tally) float64 { return run.variance - t*in.variance(in.Neyman) })
	v.MSE, v.MSEError = simulate.Mean(runs, func(run tally) float64 { return t * math.Pow(run.score/t-in.effect(), 2) })
	v.Committed, _ = simulate.Share(runs, committed)
	v.Uncommitted, _ = simulate.Mean(slices.DeleteFunc(runs, committed), scaled)
	return v
}

// exact is for a constant allocation, which needs no simulation.
func (in Instance) exact(design simulate.Design, units int64, p float64) Variance {
	v := simulate.Number(in.variance(p))
	regret := simulate.Number(units) * (v - simulate.Number(in.variance(in.Neyman)))
	return Variance{Instance: in, Design: design, Units: units, Scaled: v, Regret: regret, MSE: v, Uncommitted: v}
}
