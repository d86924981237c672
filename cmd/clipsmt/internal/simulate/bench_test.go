package simulate

import "testing"

func BenchmarkRun(b *testing.B) {
	c := Config{Segments: []Segment{{Control: Bernoulli(0.05), Treatment: Bernoulli(0.06)}}, Units: 20000, Runs: 100}
	for b.Loop() {
		if _, err := Run(b.Context(), c, nil); err != nil {
			b.Fatal(err)
		}
	}
}
