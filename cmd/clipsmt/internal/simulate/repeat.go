package simulate

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
)

// Repeat calls run so many times, on all cores, and returns the results in
// order. Each call has its own random source, so the results depend on the seed
// and not on the number of cores. done, if not nil, is called after each run,
// from many goroutines.
func Repeat[T any](ctx context.Context, runs int, seed uint64, done func(), run func(*rand.PCG) T) ([]T, error) {
	seeds, sources := rand.NewPCG(seed, 0x9e3779b97f4a7c15), make([]rand.PCG, runs)
	for i := range sources {
		sources[i].Seed(seeds.Uint64(), seeds.Uint64())
	}
	results := make([]T, runs)
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := taken.Add(1) - 1; i < int64(runs) && ctx.Err() == nil; i = taken.Add(1) - 1 {
				source := sources[i] // a copy: neighbours share a cache line
				results[i] = run(&source)
				if done != nil {
					done()
				}
			}
		})
	}
	workers.Wait()
	return results, ctx.Err()
}
