package bench

import (
	"context"
	"fmt"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// BenchmarkTreatments compares an evaluation of a flag that has four treatments with that of a flag that has one.
func BenchmarkTreatments(b *testing.B) {
	ctx, url := context.Background(), testenv.RealRedis(b).URL
	compareTreatments(b, url, "string", func(arm int) string { return fmt.Sprint("layout-", arm) },
		func(r *rig, user openfeature.EvaluationContext) { r.wrapped.String(ctx, r.flag, "", user) })
	compareTreatments(b, url, "number", func(arm int) float64 { return 19.5 + float64(arm) },
		func(r *rig, user openfeature.EvaluationContext) { r.wrapped.Float(ctx, r.flag, 0, user) })
	compareTreatments(b, url, "object", func(arm int) map[string]any {
		return map[string]any{"model": "large", "limit": 100.5 + float64(arm), "tools": []any{"search", "files"}}
	}, func(r *rig, user openfeature.EvaluationContext) { r.wrapped.Object(ctx, r.flag, nil, user) })
}

func compareTreatments[T any](b *testing.B, url, kind string, valueOf func(arm int) T, evaluate func(*rig, openfeature.EvaluationContext)) {
	value := func(arm int) experiment.Value {
		v, err := experiment.ValueOf(valueOf(arm))
		testenv.OK(b, err)
		return v
	}
	start := func(assignment experiment.Assignment, treatments int) *rig {
		// The flag itself gives the last treatment, which takes the longest to recognise.
		return startRig(b, setup{url: url, assignment: assignment, variants: map[string]any{"on": valueOf(treatments)}, edit: func(s *experiment.Spec) {
			if s.Control, s.Treatment = value(0), value(1); treatments > 1 {
				s.Treatment, s.Treatments = experiment.Value{}, map[string]experiment.Value{}
				for arm := 1; arm <= treatments; arm++ {
					s.Treatments[fmt.Sprint("t", arm)] = value(arm)
				}
			}
		}})
	}
	measure := func(what, unit string, rounds int, four, one *rig, timing func(*rig) side) {
		printer(b)(compare(Result{Measure: kind + ", four treatments: " + what, Beside: "one treatment", Unit: unit}, rounds, timing(four), timing(one)))
		testenv.OK(b, four.check())
		testenv.OK(b, one.check())
	}

	four, one := start(experiment.Local, 4), start(experiment.Local, 1)
	measure("a returning unit", "ns", 5*rounds, four, one, func(r *rig) side {
		users := make([]openfeature.EvaluationContext, population)
		for i := range users {
			users[i] = r.newUser()
			evaluate(r, users[i])
		}
		testenv.OK(b, r.settle())
		return func() (float64, error) { return nanosEach(population, func(i int) { evaluate(r, users[i]) }), nil }
	})
	measure("an uncached unit, local", "ns", 2*rounds, four, one, func(r *rig) side {
		return r.medianOfBlocks(r.newUser, func(user openfeature.EvaluationContext) { evaluate(r, user) })
	})
	measure("an uncached unit, redis", "µs", rounds, start(experiment.ByRedis, 4), start(experiment.ByRedis, 1), func(r *rig) side {
		return func() (float64, error) { return medianMicros(500, func() { evaluate(r, r.newUser()) }), r.settle() }
	})
}
