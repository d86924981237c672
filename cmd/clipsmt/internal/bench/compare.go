// Package bench measures clipsmt beside baselines, through the real OpenFeature
// client, plugin process and Redis. Absolute times vary from machine to machine
// and minute to minute, so each result is a ratio of two sides that take turns.
package bench

import (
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
	var ratios []float64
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
			values[0], values[1], ratios = append(values[0], v[0]), append(values[1], v[1]), append(ratios, v[0]/v[1])
		}
	}
	r.Value, r.Baseline, r.Ratio = quantile(values[0], 0.5), quantile(values[1], 0.5), quantile(ratios, 0.5)
	r.Spread = [2]float64{quantile(ratios, 0.25), quantile(ratios, 0.75)}
	return r, nil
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

// perSecond returns the rate of calls when each of many callers makes n in turn.
func perSecond(callers, n int, call func()) float64 {
	var all sync.WaitGroup
	began := time.Now()
	for range callers {
		all.Go(func() {
			for range n {
				call()
			}
		})
	}
	all.Wait()
	return float64(callers*n) / time.Since(began).Seconds()
}

// Results prints as a table.
type Results []Result

func (all Results) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "MEASURE\tCLIPSMT\tBESIDE\tBASELINE\tRATIO (QUARTILES)")
	for _, r := range all {
		fmt.Fprintf(w, "\n%s\t%.0f %s\t%s\t%.0f %s\t%.2fx (%.2f to %.2f)", r.Measure, r.Value, r.Unit, r.Beside, r.Baseline, r.Unit, r.Ratio, r.Spread[0], r.Spread[1])
	}
	_ = w.Flush() // a strings.Builder takes anything
	return text.String()
}
