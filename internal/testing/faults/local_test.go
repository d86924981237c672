//go:build unix

package faults

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/provider"
)

// Each wave's units are new, and every host meets them in an order of its own, so
// that many of them race. Each answer is followed by an event on another host.
func TestEightHostsAgreeWhileTheAllocationMoves(t *testing.T) {
	parallel(t)
	const wave = 25
	url := testenv.RealRedis(t).URL
	st := createExperiment(t, app.LocalSpec(flag), url)
	hosts := make([]*host, 8)
	for i := range hosts {
		hosts[i] = startHost(t, provider.Options{RedisURL: url})
	}
	var l ledger
	rng, least := rand.New(rand.NewPCG(3, 3)), byForm[int64](500, 10_000)
	testenv.Eventually(t, "the allocation is near 0.75", func() bool {
		units, rolls := make([]*unit, wave), make([]float64, wave)
		for i := range units {
			units[i], rolls[i] = &unit{id: fmt.Sprint("u", len(l.units)+i)}, rng.Float64()
		}
		var visits sync.WaitGroup
		for i, h := range hosts {
			order := rng.Perm(wave)
			visits.Go(func() {
				for _, u := range order {
					began := time.Now()
					treated := h.Evaluate(flag, units[u].id).Value
					if l.evaluated(units[u], treated, began); rolls[u] < 0.031 || treated && rolls[u] < 0.5 {
						l.purchase(units[u], hosts[(i+1)%len(hosts)], 1)
					}
				}
			})
		}
		visits.Wait()
		tally, err := st.Tally(t.Context(), flag, 0)
		testenv.OK(t, err)
		var moved int64
		for _, stage := range tally.Stages {
			if stage.Allocation > 0.68 {
				moved += stage.Metrics[0].Units()
			}
		}
		return moved >= least
	})
	var local int64
	for _, h := range hosts {
		h.Flush()
		local += h.AnsweredLocally()
	}
	m := l.audit(t, st, span{})
	for _, u := range l.units {
		if min(u.answers[0], u.answers[1]) > 0 {
			t.Errorf("unit %s saw both arms: %v", u.id, u.answers)
		}
	}
	if t.Logf("%+v; %d answers were local", m, local); local == 0 || local == int64(m.evaluations) {
		t.Error("one of the two paths was never taken")
	}
	table.note("Eight hosts: %d units and %d events, %d of %d answers local, %d crossed.", m.units, m.events, local, m.evaluations, m.crossed)
}

func TestAHostWhoseLeaseHasRunOutCountsEveryArmThatCouldBeWrong(t *testing.T) {
	parallel(t)
	for _, fault := range []string{"partition", "frozen plugin"} {
		t.Run(fault, func(t *testing.T) {
			parallel(t)
			redis, spec := testenv.RealRedis(t), app.LocalSpec(flag)
			spec.Design, spec.Allocation = neyman.Fixed, 0.5
			st, link := createExperiment(t, spec, redis.URL), startProxy(t, redis.Addr)
			well, cut := startHost(t, provider.Options{RedisURL: redis.URL}), startHost(t, provider.Options{RedisURL: link.url(), Timeout: timeout})
			// A plugin that replaces the frozen one is cut off too.
			if link.dropReplies(); fault == "frozen plugin" {
				cut.plugin.Signal(syscall.SIGSTOP)
			}
			spec.Allocation = 0.9
			_, err := st.Update(t.Context(), spec)
			testenv.OK(t, err)
			var fillers int
			testenv.Eventually(t, "the allocation moves", func() bool {
				fillers++
				return well.Evaluate(flag, fmt.Sprint("filler", fillers)).FlagMetadata[provider.AllocationKey] == 0.9
			})

			const units = 200
			var wrong int64
			for i := range units {
				arm := well.Evaluate(flag, fmt.Sprint(i)).Value
				if well.Flush(); cut.Evaluate(flag, fmt.Sprint(i)).Value != arm {
					wrong++
				}
			}
			local := cut.AnsweredLocally()
			link.mend()
			if h := cut.Report(flag).Health; wrong == 0 || local != 0 || h.Crossed != wrong || h.Fallback != units {
				t.Errorf("%d arms were wrong and %d answers local; health has %+v", wrong, local, h.Counters)
			}
		})
	}
}

// A hundred experiments leave each room for 2,000 held events, and more than that come
// between each event and its enrolment.
func TestAnEventThatOvertakesALocalAnswerCountsAmongOutsiders(t *testing.T) {
	parallel(t)
	redis := testenv.RealRedis(t)
	st, link := createExperiment(t, app.LocalSpec(flag), redis.URL), startProxy(t, redis.Addr)
	for i := range 99 {
		other := app.Spec(fmt.Sprint("other", i))
		other.Metrics = []experiment.Metric{{Name: "views", Event: "view", Kind: experiment.Binary}}
		_, err := st.Create(t.Context(), other)
		testenv.OK(t, err)
	}
	first, second := startHost(t, provider.Options{RedisURL: link.url()}), startHost(t, provider.Options{RedisURL: redis.URL})
	link.delay(requests, 200*time.Millisecond)
	const waves, units, outsiders = 4, 50, 5000
	for wave := range waves {
		for i := range units {
			id := fmt.Sprint("u", wave, "-", i)
			first.Evaluate(flag, id)
			second.Track("purchase", id, 1)
		}
		for i := range outsiders {
			second.Track("purchase", fmt.Sprint("outsider", wave, "-", i), 1)
		}
		second.Flush()
	}
	link.mend()
	if h := first.Report(flag).Health; h.Events != waves*units || h.UnknownUnit != waves*outsiders || first.AnsweredLocally() == 0 {
		t.Errorf("%d answers were local; health has %+v", first.AnsweredLocally(), h.Counters)
	}
}
