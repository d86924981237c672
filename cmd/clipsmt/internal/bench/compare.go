// Package bench measures clipsmt beside baselines, through the real OpenFeature
// client, plugin process and Redis. Absolute times vary from machine to machine
// and minute to minute, so each result is a ratio of two sides that take turns.
package bench

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"
)

// A Result is one comparison. Its figures are medians over rounds.
type Result struct {
	Measure  string  `json:"measure"`
	Beside   string  `json:"beside"`
	Unit     string  `json:"unit"`
	Value    float64 `json:"value"`
	Baseline float64 `json:"baseline"`
	// Ratio is the median of each round's value over its baseline, and Spread their quartiles.
	Ratio  float64    `json:"ratio"`
	Spread [2]float64 `json:"spread"`
}

// A side measures one round.
type side func() (float64, error)

// compare runs a round of each side to warm up, and then rounds in which they
// take turns to go first.
func compare(r Result, rounds int, ours, theirs side) (Result, error) {
	var values [2][]float64
	for round := -1; round < rounds; round++ {
		var v [2]float64
		for turn := range 2 {
			var err error
			i := (round + turn) & 1
			if v[i], err = [2]side{ours, theirs}[i](); err != nil {
				return r, fmt.Errorf("%s: %w", r.Measure, err)
			}
		}
		if round >= 0 {
			values[0], values[1] = append(values[0], v[0]), append(values[1], v[1])
		}
	}
	return r.of(values[0], values[1]), nil
}

// of fills in a result's figures from each round's.
func (r Result) of(values, baselines []float64) Result {
	ratios := make([]float64, len(values))
	for i := range ratios {
		ratios[i] = values[i] / baselines[i]
	}
	r.Value, r.Baseline, r.Ratio = quantile(values, 0.5), quantile(baselines, 0.5), quantile(ratios, 0.5)
	r.Spread = [2]float64{quantile(ratios, 0.25), quantile(ratios, 0.75)}
	return r
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// nanosEach returns the mean time of n calls.
func nanosEach(n int, call func(i int)) float64 {
	began := time.Now()
	for i := range n {
		call(i)
	}
	return float64(time.Since(began)) / float64(n)
}

// medianMicros returns the median time of n calls.
func medianMicros(n int, call func()) float64 {
	times := make([]float64, n)
	for i := range times {
		began := time.Now()
		call()
		times[i] = float64(time.Since(began)) / float64(time.Microsecond)
	}
	return quantile(times, 0.5)
}

// together has each of many callers make n calls in turn.
func together(callers, n int, call func()) {
	var all sync.WaitGroup
	for range callers {
		all.Go(func() {
			for range n {
				call()
			}
		})
	}
	all.Wait()
}

// perSecond returns the rate of such calls, until finish has returned.
func perSecond(callers, n int, call func(), finish func() error) (float64, error) {
	began := time.Now()
	together(callers, n, call)
	err := finish()
	return float64(callers*n) / time.Since(began).Seconds(), err
}

// paced spreads n calls evenly over a time.
func paced(ctx context.Context, n int, over time.Duration, call func()) {
	began := time.Now()
	for i := 0; i < n && ctx.Err() == nil; i++ {
		time.Sleep(time.Until(began.Add(over / time.Duration(n) * time.Duration(i))))
		call()
	}
}

// Results prints as a table.
type Results []Result

func (all Results) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "MEASURE\tCLIPSMT\tBESIDE\tBASELINE\tRATIO (QUARTILES)")
	for _, r := range all {
		fmt.Fprintf(w, "\n%s\t%.0f %s\t%s\t%.0f %s\t%.3fx (%.3f to %.3f)", r.Measure, r.Value, r.Unit, r.Beside, r.Baseline, r.Unit, r.Ratio, r.Spread[0], r.Spread[1])
	}
	_ = w.Flush() // a strings.Builder takes anything
	return text.String()
}
