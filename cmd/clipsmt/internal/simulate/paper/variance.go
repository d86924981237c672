package paper

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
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

func (s Study) variances(ctx context.Context, done func()) (rows []Variance, err error) {
	allHorizons := slices.Concat(earlyHorizons, s.Horizons)
	bounds, descents := clipBounds(slices.Max(s.Horizons), defaultExponent), newDescents(s.Horizons)
	for _, in := range instances() {
		for _, d := range []struct {
			design   simulate.Design
			horizons []int64
			run      func(*rand.PCG) []tally
		}{
			{simulate.Paper, allHorizons, func(source *rand.PCG) []tally { return in.clipSMT(source, bounds, allHorizons) }},
			{simulate.ClipOGD, s.Horizons, func(source *rand.PCG) []tally { return in.clipOGD(source, descents) }},
			{simulate.ETC, s.Horizons, func(source *rand.PCG) (tallies []tally) {
				for _, horizon := range s.Horizons {
					tallies = append(tallies, in.etc(source, horizon))
				}
				return tallies
			}},
		} {
			runs, err := simulate.Repeat(ctx, s.Runs, s.Seed, done, d.run)
			if err != nil {
				return nil, err
			}
			for i, horizon := range d.horizons {
				tallies := make([]tally, len(runs))
				for r, run := range runs {
					tallies[r] = run[i]
				}
				rows = append(rows, in.summarise(d.design, horizon, tallies))
			}
		}
		for _, horizon := range s.Horizons {
			rows = append(rows, in.exact(simulate.Balanced, horizon, 0.5), in.exact(simulate.Neyman, horizon, in.Neyman))
		}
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
