package bench

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
)

// This file has the measures of local assignment that take turns with a baseline.

// uncached compares the median time of a unit that the host has not seen with
// that of a flag of another client.
func (r *rig) uncached(beside string, rounds int, other *openfeature.Client, flag string) (Result, error) {
	timing := func(client *openfeature.Client, flag string, user func() openfeature.EvaluationContext) side {
		return r.medianOfBlocks(user, func(user openfeature.EvaluationContext) { client.Boolean(context.Background(), flag, false, user) })
	}
	return compare(Result{Measure: "local: an uncached unit", Beside: beside, Unit: "ns"}, rounds,
		timing(r.wrapped, r.flag, r.newUser), timing(other, flag, anyUser))
}

// medianOfBlocks times evaluations a few at a time. Reading the clock for each would add the same to both sides.
func (r *rig) medianOfBlocks(user func() openfeature.EvaluationContext, evaluate func(openfeature.EvaluationContext)) side {
	const block = 8
	return func() (float64, error) {
		var users [block]openfeature.EvaluationContext
		times := make([]float64, population/block)
		for i := range times {
			for j := range users {
				users[j] = user()
			}
			times[i] = nanosEach(block, func(j int) { evaluate(users[j]) })
		}
		return quantile(times, 0.5), r.settle()
	}
}

func anyUser() openfeature.EvaluationContext {
	return openfeature.NewEvaluationContext(userID(rand.Int64N(1e6)), nil)
}

// An outcome is each arm's rate of conversion.
type outcome struct {
	name               string
	control, treatment float64
}

var ordinary, unequal = outcome{"5% v 5.5%", 0.05, 0.055}, outcome{"3.1% v 50%", 0.031, 0.5}

// convert tracks a unit's event with its arm's chance, and returns how many it tracked.
func (o outcome) convert(client *openfeature.Client, flag string, user openfeature.EvaluationContext, treated bool) int {
	chance := o.control
	if treated {
		chance = o.treatment
	}
	if rand.Float64() >= chance {
		return 0
	}
	client.Track(context.Background(), flag, user, openfeature.TrackingEventDetails{})
	return 1
}

// visit enrols a new unit, which may convert. It returns the number of writes.
func (r *rig) visit(o outcome) int {
	user := r.newUser()
	return 1 + o.convert(r.wrapped, r.flag, user, r.wrapped.Boolean(context.Background(), r.flag, false, user))
}

// cpuAWrite compares all that Redis spends while one host makes 200 writes a second.
func cpuAWrite(beside string, rounds int, ours, theirs *rig) (Result, error) {
	spending := func(r *rig) side {
		return func() (float64, error) {
			before, err := r.redisSeconds()
			if err != nil {
				return 0, err
			}
			var writes int
			paced(r.ctx, 380, 2*time.Second, func() { writes += r.visit(ordinary) })
			unsettled := r.settle()
			after, err := r.redisSeconds()
			return 1e6 * (after - before) / float64(writes), errors.Join(unsettled, err)
		}
	}
	return compare(Result{Measure: "local: Redis's CPU a write", Beside: beside, Unit: "µs"}, rounds, spending(ours), spending(theirs))
}

// pageSize is the number of experiments that a request meets.
const pageSize = 10

// page compares the 95th percentile of requests that evaluate all of the rig's
// flags for a new unit. They come a millisecond apart, to each host in turn.
func (r *rig) page(beside string, rounds int, hosts, bare []*openfeature.Client) (Result, error) {
	const requests = 2000
	timing := func(hosts []*openfeature.Client, user func() openfeature.EvaluationContext) side {
		return func() (float64, error) {
			var times []float64
			treated := make([]bool, len(r.flags))
			paced(r.ctx, requests, requests*time.Millisecond, func() {
				host, unit, began := hosts[len(times)%len(hosts)], user(), time.Now()
				for i, flag := range r.flags {
					treated[i] = host.Boolean(context.Background(), flag, false, unit)
				}
				times = append(times, float64(time.Since(began))/float64(time.Microsecond))
				for i, flag := range r.flags {
					ordinary.convert(host, flag, unit, treated[i])
				}
			})
			if err := r.ctx.Err(); err != nil {
				return 0, err
			}
			return quantile(times, 0.95), nil
		}
	}
	return compare(Result{Measure: "local: 10 experiments, 95th percentile", Beside: beside, Unit: "µs"}, rounds,
		timing(hosts, r.newUser), timing(bare, anyUser))
}
