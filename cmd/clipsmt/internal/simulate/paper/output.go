package paper

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// Save writes the results' tables and figures into dir, which must exist, and
// returns their paths.
func (r Results) Save(dir string) (paths []string, err error) {
	for _, file := range []struct {
		name  string
		write func(io.Writer) error
	}{
		{"variance.csv", r.writeVariances},
		{"clipping.csv", r.writeClippings},
		{"variance.png", r.drawVariance},
		{"regret.png", r.drawRegret},
		{"clipping.png", r.drawClipping},
	} {
		var content bytes.Buffer
		path := filepath.Join(dir, file.name)
		if err := file.write(&content); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		if err := os.WriteFile(path, content.Bytes(), 0o666); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// cells returns a CSV cell for each value.
func cells[T ~float64](values ...T) []string {
	row := make([]string, len(values))
	for i, v := range values {
		row[i] = simulate.Number(v).Cell()
	}
	return row
}

func (r Results) writeVariances(w io.Writer) error {
	rows := [][]string{{
		"neyman_allocation", "control", "treatment", "design", "units", "scaled_variance", "scaled_variance_error",
		"neyman_regret", "neyman_regret_error", "scaled_mse", "scaled_mse_error", "committed", "uncommitted_scaled_variance",
	}}
	for _, v := range r.Variances {
		rows = append(rows, slices.Concat(cells(v.Neyman, v.Control, v.Treatment), []string{string(v.Design), strconv.FormatInt(v.Units, 10)},
			cells(v.Scaled, v.ScaledError, v.Regret, v.RegretError, v.MSE, v.MSEError, v.Committed, v.Uncommitted)))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func (r Results) writeClippings(w io.Writer) error {
	rows := [][]string{{"neyman_allocation", "control", "treatment", "exponent", "observed", "predicted", "ratio", "ratio_of_logs"}}
	for _, c := range r.Clippings {
		rows = append(rows, cells(c.Neyman, c.Control, c.Treatment, c.Exponent, c.Observed, c.Predicted,
			c.Predicted/c.Observed, math.Log(c.Predicted)/math.Log(c.Observed)))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// WriteText writes each instance's results at the longest horizon.
func (r Results) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "T x variance of aHT at T = %d, from %d runs with seed %d.\n\n", slices.Max(r.Horizons), r.Runs, r.Seed)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "allocation\ttreatment\tNeyman\tClipSMT\tover Neyman\tregret\tbalanced\tClipOGD\tEtC: T x MSE\tEtC: committed")
	for _, in := range instances() {
		oracle, smt, etc := r.final(in, simulate.Neyman), r.final(in, simulate.Paper), r.final(in, simulate.ETC)
		ogd := r.final(in, simulate.ClipOGD)
		fmt.Fprintf(table, "%g\t%g\t%.4f\t%.4f\t%+.2f%%\t%.1f ± %.1f\t%.4f\t%.3f ± %.3f\t%.2f\t%.1f%%\n", in.Neyman, in.Treatment,
			oracle.Scaled, smt.Scaled, 100*(smt.Scaled/oracle.Scaled-1), smt.Regret, smt.RegretError,
			r.final(in, simulate.Balanced).Scaled, ogd.Scaled, ogd.ScaledError, etc.MSE, 100*etc.Committed)
	}
	return table.Flush()
}
