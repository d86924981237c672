package bench

import (
	"context"
	"errors"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

const (
	callers = 256
	// population is the number of returning units that a round cycles through.
	population = 10_000
)

// Steps is the number of times that Run calls step.
const Steps = 10

// Run makes the main comparisons, calling step after each, and then removes what
// it wrote. The program must be able to be its own plugin.
func Run(ctx context.Context, url string, rounds int, step func()) (results Results, err error) {
	all := func(measures ...func() (Result, error)) error {
		for _, measure := range measures {
			switch result, err := measure(); {
			case errors.Is(err, errNoInfo):
				results = append(results, Result{Measure: result.Measure, Beside: "not measured: " + errNoInfo.Error()})
			case err != nil:
				return err
			default:
				results = append(results, result)
			}
			step()
		}
		return nil
	}
	byRedis, local := setup{url: url}, setup{url: url, assignment: experiment.Local}
	err = withRig(ctx, byRedis, func(r *rig) error {
		users, direct := r.returningUsers(), &sticky{rig: r, client: r.redis}
		if err := all(
			func() (Result, error) {
				return compare(Result{Measure: "a flag with no experiment", Beside: inMemory, Unit: "ns"},
					5*rounds, r.evaluating(r.wrapped, plainFlag, users), r.evaluating(r.bare, plainFlag, users))
			},
			func() (Result, error) {
				return r.returning(inMemory, 5*rounds, users, r.evaluating(r.bare, r.flag, users))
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
		); err != nil {
			return err
		}
		return withRig(ctx, local, func(l *rig) error {
			return all(
				func() (Result, error) { return l.uncached(inMemory, 2*rounds, l.bare, l.flag) },
				func() (Result, error) { return l.throughput("one HSETNX a unit", rounds, direct) },
				func() (Result, error) { return cpuAWrite("assignment: redis", (rounds+2)/3, l, r) },
			)
		})
	})
	if err == nil {
		local.experiments = pageSize
		err = withRig(ctx, local, func(r *rig) error {
			return all(func() (Result, error) {
				return r.page(inMemory, (rounds+2)/3, []*openfeature.Client{r.wrapped}, []*openfeature.Client{r.bare})
			})
		})
	}
	if err != nil {
		return nil, err
	}
	whole, err := wholeRuns(ctx, url, 1, time.Duration(2*rounds)*time.Second, ordinary, unequal)
	if err != nil {
		return nil, err
	}
	step()
	return append(results, whole...), nil
}

const inMemory = "the bare in-memory provider"

func (r *rig) returningUsers() []openfeature.EvaluationContext {
	enrolled := make(chan openfeature.EvaluationContext, population)
	together(100, population/100, func() { enrolled <- r.enrol() })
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

// throughput counts until Redis has every unit.
func (r *rig) throughput(beside string, rounds int, baseline *sticky) (Result, error) {
	measure := "new units, 256 callers"
	if r.assignment == experiment.Local {
		measure = "local: " + measure
	}
	return compare(Result{Measure: measure, Beside: beside, Unit: "/s"}, rounds,
		func() (float64, error) { return perSecond(callers, 200, func() { r.enrol() }, r.settle) },
		func() (float64, error) { return perSecond(callers, 100, baseline.enrol, baseline.err) })
}
