// Package grid is the scenarios that docs/evidence.csv reports, with the target
// that each must meet.
package grid

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// A Scenario is a simulation without its runs and seed.
type Scenario struct {
	Group, Name string
	Config      simulate.Config
	flags       string
	target      target
}

// Groups returns the names of the groups, in order.
func Groups() (names []string) {
	for _, s := range Scenarios() {
		names = append(names, s.Group)
	}
	return slices.Compact(names)
}

// A Row is a scenario's result.
type Row struct {
	Group    string `json:"group"`
	Scenario string `json:"scenario"`
	// Command gives the same result for this scenario alone.
	Command string `json:"command"`
	// Shortfalls names the targets that were missed.
	Shortfalls []string `json:"shortfalls"`
	simulate.Result
}

// Run simulates the scenarios and judges them. done is as in simulate.Repeat.
func Run(ctx context.Context, scenarios []Scenario, runs int, seed uint64, done func()) ([]Row, error) {
	rows := make([]Row, len(scenarios))
	for i, s := range scenarios {
		// On one seed, like scenarios would all be lucky or unlucky together.
		var err error
		if rows[i], err = s.run(ctx, runs, seed+uint64(crc32.ChecksumIEEE([]byte(s.Name))), done); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func (s Scenario) run(ctx context.Context, runs int, seed uint64, done func()) (Row, error) {
	s.Config.Runs, s.Config.Seed = runs, seed
	r, err := simulate.Run(ctx, s.Config, done)
	if err != nil {
		return Row{}, err
	}
	row := Row{
		Group: s.Group, Scenario: s.Name, Result: r, Shortfalls: append([]string{}, valid(r)...),
		Command: fmt.Sprintf("clipsmt simulate%s --units %d --runs %d --seed %d", s.flags, r.Units, runs, seed),
	}
	if s.target != nil {
		row.Shortfalls = append(row.Shortfalls, s.target(r)...)
	}
	return row, nil
}

// A target returns what a result falls short of.
type target func(simulate.Result) []string

func unless(ok bool, shortfall string) []string {
	if ok {
		return nil
	}
	return []string{shortfall}
}

// The Monte Carlo errors by which chance may carry a result past its target.
// Bias is allowed more, because it sits right at its target in every scenario,
// and so is tested many times over.
const (
	shareErrors = 2
	biasErrors  = 3.5
)

func atMostAlpha(r simulate.Result, share simulate.Number) bool {
	return float64(share) <= r.Alpha+shareErrors*math.Sqrt(r.Alpha*(1-r.Alpha)/float64(r.Runs))
}

// valid is the target of every scenario.
func valid(r simulate.Result) []string {
	return slices.Concat(
		unless(math.Abs(float64(r.Bias)) <= biasErrors*float64(r.Error.Bias), "bias"),
		unless(atMostAlpha(r, r.EverMiss), "ever_miss"),
		unless(atMostAlpha(r, r.LiftEverMiss), "lift_ever_miss"),
		unless(r.EverDisagreed == 0, "ever_disagreed"),
		unless(!r.SegmentEverMiss.Finite() || atMostAlpha(r, r.SegmentEverMiss), "segment_ever_miss"),
	)
}

func ratioAtMost(limit simulate.Number) target {
	return func(r simulate.Result) []string {
		return unless(r.VarianceRatio <= limit, fmt.Sprint("ratio above ", limit))
	}
}

func harmless(r simulate.Result) []string { return ratioAtMost(1.03)(r) }

func efficient(r simulate.Result) []string {
	return append(harmless(r), unless(r.VarianceRatio <= 1.05*r.BestRatio, "over 5% from best")...)
}

func reachesBest(r simulate.Result) []string {
	near := func(a, best simulate.Number) bool { return math.Abs(float64(a-best)) <= 0.05 }
	return append(efficient(r), unless(slices.EqualFunc(r.Allocations, r.BestAllocations, near), "allocation")...)
}

func stops(r simulate.Result) []string {
	return append(unless(r.Stopped >= 0.95, "stops too few"), unless(r.Harmed < 20, "harms too many")...)
}

func spares(r simulate.Result) []string {
	return unless(float64(r.Stopped) <= r.Alpha, "stops too many")
}

// WriteText writes the rows as a table, which is also one in Markdown.
func WriteText(w io.Writer, rows []Row) error {
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	line := func(cells ...string) { fmt.Fprintf(table, "| %s\t|\n", strings.Join(cells, "\t| ")) }
	header := []string{"group", "control v treatment", "ratio", "best", "allocation", "bias / error", "ever missed", "lift missed", "ever higher", "falls short"}
	line(header...)
	line(slices.Repeat([]string{"---"}, len(header))...)
	for _, r := range rows {
		missed := fmt.Sprintf("%.1f%%", 100*r.EverMiss)
		if r.SegmentEverMiss.Finite() {
			missed += fmt.Sprintf(" (segments %.1f%%)", 100*r.SegmentEverMiss)
		}
		if r.HadInterval < 0.9 {
			missed += fmt.Sprintf(" (%.0f%% had an interval)", 100*r.HadInterval)
		}
		higher := fmt.Sprintf("%.1f%%", 100*r.EverHigher)
		if r.Stopped.Finite() {
			higher = fmt.Sprintf("%.1f%% stopped", 100*r.Stopped)
		}
		if r.Stopped > 0.5 {
			higher += fmt.Sprintf(", %.1f harmed", r.Harmed)
		}
		line(r.Group, r.Scenario, fmt.Sprintf("%.3f", r.VarianceRatio), fmt.Sprintf("%.3f", r.BestRatio), allocations(r.Allocations),
			fmt.Sprintf("%+.1f", r.Bias/r.Error.Bias), missed, fmt.Sprintf("%.1f%%", 100*r.LiftEverMiss), higher, strings.Join(r.Shortfalls, ", "))
	}
	return table.Flush()
}

func allocations(all []simulate.Number) string {
	if len(all) > 3 {
		return fmt.Sprintf("%.2f to %.2f", slices.Min(all), slices.Max(all))
	}
	return strings.Trim(fmt.Sprintf("%.2f", all), "[]")
}
