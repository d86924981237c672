package provider_test

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestALocalAnswerIsTheArmThatRedisRecords(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		a, b := start(t, url, app.LocalSpec(flag)), start(t, url, app.LocalSpec(flag))
		const units = 300
		var treated int64
		for i := range units {
			id := fmt.Sprint(i)
			a.Track("purchase", id, 1) // too early
			d := a.Evaluate(flag, id)
			a.Track("purchase", id, 2)
			if equal(t, "the answer", fmt.Sprint(d.Reason, d.FlagMetadata), "SPLITmap[clipsmt.allocation:0.5 clipsmt.run:1]"); d.Value {
				treated++
			}
		}
		r := a.Report(flag)
		equal(t, "units", fmt.Sprint(r.Units.Control, r.Units.Treatment), fmt.Sprint(units-treated, treated))
		equal(t, "counters", r.Health.Counters, experiment.Counters{Events: units, UnknownUnit: units})
		equal(t, "some were local", a.AnsweredLocally() > 0, true)
		for i := range units {
			equal(t, "the arm on another host", b.Evaluate(flag, fmt.Sprint(i)).Value, a.Evaluate(flag, fmt.Sprint(i)).Value)
		}
		equal(t, "units after that", b.Report(flag).Units, r.Units)
	})
}

func TestABulkEvaluationEnrolsNobodyLocally(t *testing.T) {
	a := start(t, testenv.Redis(t), app.LocalSpec(flag))
	d, err := a.Client.BooleanValueDetails(provider.WithoutEnrolment(t.Context()), flag, true, app.User("u"))
	testenv.OK(t, err)
	equal(t, "the answer", fmt.Sprint(d.Value, d.Reason, a.Report(flag).Units.Total()), "falseSTATIC0")
}

func TestEveryUnitThatGotAnArmAroundAPauseIsCounted(t *testing.T) {
	url := testenv.RealRedis(t).URL
	a := start(t, url, app.LocalSpec(flag))
	_, err := app.Store(t, url).Pause(t.Context(), flag)
	testenv.OK(t, err)
	var armed int64
	testenv.Eventually(t, "the host follows the pause", func() bool {
		if a.Evaluate(flag, fmt.Sprint(armed)).Reason != openfeature.SplitReason {
			return true
		}
		armed++
		return false
	})
	equal(t, "units", a.Report(flag).Units.Total(), armed)
}

// They could queue units several times as fast as Redis takes them.
func TestCallersWhoOutrunRedisLoseNothing(t *testing.T) {
	const callers, each, limit = 8, 2500, 200
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: testenv.RealRedis(t).URL, Experiments: []experiment.Spec{app.LocalSpec(flag)}, QueueLimit: limit})
	a.Flush()
	var load sync.WaitGroup
	for caller := range callers {
		load.Go(func() {
			for i := range each {
				a.Client.Boolean(context.Background(), flag, false, app.User(fmt.Sprint("u", caller, "-", i)))
			}
		})
	}
	load.Wait()
	r := a.Report(flag)
	equal(t, "units", r.Units.Total(), callers*each)
	equal(t, "counters", r.Health.Counters, experiment.Counters{})
}

func TestARestoredRunIsAnsweredLocally(t *testing.T) {
	from, to := testenv.RealRedis(t).URL, testenv.RealRedis(t).URL
	a := start(t, from, app.LocalSpec(flag))
	arm := a.Evaluate(flag, "u").Value
	a.Flush()
	var backup bytes.Buffer
	testenv.OK(t, app.Store(t, from).Backup(t.Context(), flag, &backup))
	_, err := app.Store(t, to).Restore(t.Context(), &backup)
	testenv.OK(t, err)
	b, units := start(t, to, app.LocalSpec(flag)), int64(1)
	equal(t, "the arm", b.Evaluate(flag, "u").Value, arm)
	testenv.Eventually(t, "an answer is local", func() bool {
		units++
		b.Evaluate(flag, fmt.Sprint(units))
		return b.AnsweredLocally() > 0
	})
	equal(t, "units", b.Report(flag).Units.Total(), units)
}
