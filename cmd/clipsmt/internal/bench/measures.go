package bench

import (
	"context"
	"errors"

	"github.com/open-feature/go-sdk/openfeature"
)

const (
	callers = 256
	// population is the number of returning units that a round cycles through.
	population = 10_000
)

// Steps is the number of results that Run gives.
const Steps = 5

// Run makes the main comparisons, calling step after each, and then removes what
// it wrote. The program must be able to be its own plugin.
func Run(ctx context.Context, url string, rounds int, step func()) (results Results, err error) {
	r, err := newRig(ctx, url)
	defer func() { err = errors.Join(err, r.close()) }()
	if err != nil {
		return nil, err
	}
	users, direct := r.returningUsers(), &sticky{rig: r, client: r.redis}
	for _, measure := range [Steps]func() (Result, error){
		func() (Result, error) {
			return compare(Result{Measure: "a flag with no experiment", Beside: "the bare in-memory provider", Unit: "ns"},
				5*rounds, r.evaluating(r.wrapped, plainFlag, users), r.evaluating(r.bare, plainFlag, users))
		},
		func() (Result, error) {
			return r.returning("the bare in-memory provider", 5*rounds, users, r.evaluating(r.bare, r.flag, users))
		},
		func() (Result, error) {
			return compare(Result{Measure: "Track", Beside: "one bare evaluation", Unit: "ns"},
				5*rounds, r.tracking(users), r.evaluating(r.bare, r.flag, users))
		},
		func() (Result, error) { return r.throughput("one HSETNX a unit", rounds, direct) },
		func() (Result, error) {
			return compare(Result{Measure: "one new unit, lone caller", Beside: "one HSETNX", Unit: "µs"}, rounds,
				func() (float64, error) { return medianMicros(500, func() { r.enrol() }), r.settle() },
				func() (float64, error) { return medianMicros(500, direct.enrol), direct.err() })
		},
	} {
		result, err := measure()
		if err != nil {
			return nil, err
		}
		results = append(results, result)
		step()
	}
	return results, r.check()
}

func (r *rig) returningUsers() []openfeature.EvaluationContext {
	enrolled := make(chan openfeature.EvaluationContext, population)
	perSecond(100, population/100, func() { enrolled <- r.enrol() })
	users := make([]openfeature.EvaluationContext, population)
	for i := range users {
		users[i] = <-enrolled
	}
	return users
}

func (r *rig) evaluating(client *openfeature.Client, flag string, users []openfeature.EvaluationContext) side {
	return func() (float64, error) {
		return nanosEach(2*len(users), func(i int) { client.Boolean(context.Background(), flag, false, users[i%len(users)]) }), r.ctx.Err()
	}
}

func (r *rig) returning(beside string, rounds int, users []openfeature.EvaluationContext, baseline side) (Result, error) {
	return compare(Result{Measure: "a returning unit", Beside: beside, Unit: "ns"}, rounds, r.evaluating(r.wrapped, r.flag, users), baseline)
}

func (r *rig) tracking(users []openfeature.EvaluationContext) side {
	details := openfeature.NewTrackingEventDetails(42)
	return func() (float64, error) {
		return nanosEach(len(users), func(i int) { r.wrapped.Track(context.Background(), r.flag, users[i], details) }), r.settle()
	}
}

func (r *rig) throughput(beside string, rounds int, baseline *sticky) (Result, error) {
	return compare(Result{Measure: "new units, 256 callers", Beside: beside, Unit: "/s"}, rounds,
		func() (float64, error) { return perSecond(callers, 100, func() { r.enrol() }), r.settle() },
		func() (float64, error) { return perSecond(callers, 50, baseline.enrol), baseline.err() })
}
