package paper

import "testing"

func BenchmarkQuick(b *testing.B) {
	for b.Loop() {
		if _, err := Quick().Run(b.Context(), nil); err != nil {
			b.Fatal(err)
		}
	}
}
