package paper

import (
	"encoding/csv"
	"image/png"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

func within(t *testing.T, what string, got, want, tolerance simulate.Number) {
	t.Helper()
	if !(math.Abs(float64(got-want)) <= float64(tolerance)) {
		t.Errorf("%s = %.6g, want %.6g ± %.2g", what, got, want, tolerance)
	}
}

func variances(t *testing.T, s Study) Results {
	t.Helper()
	rows, err := s.variances(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	return Results{Study: s, Variances: rows}
}

func TestClipSMTIsNearTheOracleAndAheadOfClipOGD(t *testing.T) {
	r := variances(t, Study{Runs: 40, Seed: 1, Horizons: []int64{2000, 20000}})
	for _, in := range instances() {
		smt, oracle, ogd := r.final(in, simulate.Paper), r.final(in, simulate.Neyman), r.final(in, simulate.ClipOGD)
		if smt.Scaled-2*smt.ScaledError > 1.04*oracle.Scaled || smt.Scaled < oracle.Scaled || smt.Scaled >= ogd.Scaled {
			t.Errorf("%+v: ClipSMT %.4f, the oracle %.4f, ClipOGD %.4f", in, smt.Scaled, oracle.Scaled, ogd.Scaled)
		}
	}
	// From another implementation, with 1,000 runs, at a treatment mean of 0.5.
	for i, want := range []struct{ neyman, balanced, ogd, regret simulate.Number }{
		{2, 2, 4.15, 11}, {1.3117, 1.3673, 2.61, 20}, {0.5615, 0.8428, 0.75, 109},
	} {
		in := instances()[i*side+1]
		smt, ogd := r.final(in, simulate.Paper), r.final(in, simulate.ClipOGD)
		within(t, "Neyman", r.final(in, simulate.Neyman).Scaled, want.neyman, 5e-5)
		within(t, "balanced", r.final(in, simulate.Balanced).Scaled, want.balanced, 5e-5)
		within(t, "ClipOGD", ogd.Scaled, want.ogd, 0.005+3.5*ogd.ScaledError)
		within(t, "ClipSMT's regret", smt.Regret, want.regret, 0.5+3.5*smt.RegretError)
	}
}

func TestFastLoopsAgreeWithTheSimulator(t *testing.T) {
	const units, runs = 1000, 200
	in := instances()[7]
	bounds, descents := clipBounds(units, defaultExponent), newDescents([]int64{10, units})
	for design, run := range map[simulate.Design]func(*rand.PCG) tally{
		simulate.Paper:   func(s *rand.PCG) tally { return in.clipSMT(s, bounds, []int64{10, units})[1] },
		simulate.ClipOGD: func(s *rand.PCG) tally { return in.clipOGD(s, descents)[1] },
		simulate.ETC:     func(s *rand.PCG) tally { return in.etc(s, units) },
	} {
		t.Run(string(design), func(t *testing.T) {
			want, err := simulate.Run(t.Context(), simulate.Config{
				Segments: []simulate.Segment{{Control: simulate.Bernoulli(in.Control), Treatment: simulate.Bernoulli(in.Treatment)}},
				Design:   design, Units: units, LookEvery: units, Runs: runs, Seed: 1,
			}, nil)
			if err != nil {
				t.Fatal(err)
			}
			tallies, err := simulate.Repeat(t.Context(), 10*runs, 2, nil, run)
			if err != nil {
				t.Fatal(err)
			}
			got := in.summarise(design, units, tallies)
			within(t, "committed", got.Committed, want.Committed, 4*want.Error.Committed)
			within(t, "mean squared error", got.MSE, want.ScaledMSE, 4*max(got.MSEError, want.Error.ScaledMSE))
			if design != simulate.ETC {
				within(t, "regret", got.Regret, want.NeymanRegret, 4*want.Error.NeymanRegret)
				within(t, "variance against squared error", got.Scaled, got.MSE, 4*got.MSEError)
			}
		})
	}
}

func TestClippingEndsWhenTheBoundPassesTheAllocation(t *testing.T) {
	// An arm that never succeeds is clipped for as long as the run goes on.
	if got := (Instance{Treatment: 1}).clippingTime(rand.NewPCG(1, 2), clipBounds(5000, 0.2)); got != 5001 {
		t.Errorf("with a barren control, clipping ended in round %d", got)
	}
	// 0.2 is outside the bounds until t^(-0.1)/2 = 0.2, in round 9,537.
	in, bounds := instances()[8], clipBounds(maxRounds, 0.1)
	times, err := simulate.Repeat(t.Context(), 20, 1, nil, func(s *rand.PCG) int { return in.clippingTime(s, bounds) })
	if err != nil {
		t.Fatal(err)
	}
	mean, se := simulate.Mean(times, func(t int) float64 { return math.Log(float64(t)) })
	within(t, "log clipping time", mean, simulate.Number(math.Log(9537)), 3.5*se)
}

func TestSaveWritesEveryResult(t *testing.T) {
	r, err := Study{Runs: 2, Seed: 1, Horizons: []int64{1000, 2000}}.Run(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range r.Clippings {
		if !(c.Observed < c.Predicted) {
			t.Errorf("the paper's bound fails: %+v", c)
		}
	}
	paths, err := r.Save(t.TempDir())
	if err != nil || len(paths) != 5 {
		t.Fatal(paths, err)
	}
	rows := map[string]int{"variance.csv": 9 * (len(earlyHorizons) + 2*5), "clipping.csv": 9 * len(exponents)}
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		if want, isTable := rows[filepath.Base(path)]; !isTable {
			if _, err := png.DecodeConfig(f); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		} else if records, err := csv.NewReader(f).ReadAll(); err != nil || len(records) != 1+want {
			t.Errorf("%s has %d lines, want %d: %v", path, len(records), 1+want, err)
		}
		if err := f.Close(); err != nil {
			t.Error(err)
		}
	}
}
