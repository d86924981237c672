package warnings

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// TestOrdinaryRunsRaiseNoWarning reads each run's report after every one of its
// days. With CLIPSMT_EVIDENCE=long it makes 200 runs, and larger ones.
func TestOrdinaryRunsRaiseNoWarning(t *testing.T) {
	runs, mostVisitors, allowed := testenv.Runs(8, 200), float64(testenv.Runs(1500, 20000)), testenv.Runs(0, 2)
	url := testenv.Redis(t)
	var warned int
	var sizes []int64
	for seed := range uint64(runs) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := newShop(rand.New(rand.NewPCG(seed, 0)), mostVisitors)
			r := start(t, url, s.flags(), s.spec, seed)
			var last report.Report
			for today := 0; today < s.days && len(last.Health.Warnings) == 0; today++ {
				s.open(r, today)
				last = r.report()
				r.pass(s.dayLength)
			}
			if last.Units.Total() == 0 || last.Health.Events == 0 {
				t.Errorf("nothing happened: %+v, %+v", last.Units, last.Health.Counters)
			}
			if sizes = append(sizes, last.Units.Total()); len(last.Health.Warnings) > 0 {
				warned++
				t.Logf("%+v\nfor %+v", last.Health.Warnings, s.spec)
			}
		})
	}
	t.Logf("%d of %d runs warned; they had from %d to %d units", warned, len(sizes), slices.Min(sizes), slices.Max(sizes))
	if warned > allowed {
		t.Errorf("at most %d may warn", allowed)
	}
}

// A shop is an app with a sound experiment, and the people who visit it.
type shop struct {
	spec              experiment.Spec
	days, newEachDay  int
	dayLength         time.Duration
	people            []*person
	anonymous, whales float64
	// firstRollout grows in even steps to lastRollout. rollout is today's, in percent.
	firstRollout, lastRollout float64
	rollout                   atomic.Int64
	// The treatment multiplies purchases and clicks by lift. The rest are chances in a visit.
	lift, purchase, click, crash, refund, comeBack float64
}

// A person keeps the same attributes from one visit to the next.
type person struct {
	id         string
	attributes map[string]any
	keenness   float64
}

func logUniform(rng *rand.Rand, lo, hi float64) float64 { return lo * math.Pow(hi/lo, rng.Float64()) }

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func newShop(rng *rand.Rand, mostVisitors float64) *shop {
	s := &shop{
		days: 1 + rng.IntN(6), dayLength: pick(rng, day, day, 7*day),
		anonymous: pick(rng, 0, 0, 0.002, 0.01), whales: pick(rng, 0, 0.005, 0.02),
		lift: pick(rng, 1, 1, 0.8, 1.1, 1.5, 2), purchase: logUniform(rng, 0.01, 0.4), click: logUniform(rng, 0.05, 0.6),
		crash: logUniform(rng, 0.001, 0.03), refund: pick(rng, 0, 0.02, 0.05), comeBack: pick(rng, 0, 0.1, 0.3),
	}
	s.newEachDay = int(logUniform(rng, 300, mostVisitors)) / s.days
	s.firstRollout = pick(rng, 100.0, 100, 50, 20, 5)
	s.lastRollout = pick(rng, max(s.firstRollout, 30), 100)

	window := func() experiment.Duration { return experiment.Duration(pick(rng, 0, 0, time.Hour, day, 3*day, 7*day)) }
	metrics := []experiment.Metric{
		{Name: "conversion", Event: "purchase", Kind: experiment.Binary, Window: window(), Guardrail: rng.IntN(4) == 0},
		{Name: "revenue", Event: "payment", Kind: experiment.Sum, Min: pick(rng, 0.0, -200), Max: pick(rng, 300.0, 500, 2000), Window: window()},
		{Name: "clicks", Event: "click", Kind: experiment.Count, Max: pick(rng, 20.0, 50), Window: window()},
		{Name: "orders", Event: "purchase", Kind: experiment.Count, Max: pick(rng, 5.0, 20), Window: window()},
	}
	rng.Shuffle(len(metrics), func(i, j int) { metrics[i], metrics[j] = metrics[j], metrics[i] })
	s.spec = experiment.Spec{Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true), Metrics: metrics[:1+rng.IntN(len(metrics))]}
	if rng.IntN(2) == 0 {
		crashes := experiment.Metric{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true, Window: window()}
		if rng.IntN(2) == 0 {
			crashes.Kind, crashes.Max = experiment.Count, 5
		}
		s.spec.Metrics = append(s.spec.Metrics, crashes)
	}
	if s.spec.Design = pick(rng, neyman.Centered, neyman.Centered, neyman.Paper, neyman.Fixed); s.spec.Design == neyman.Fixed {
		s.spec.Allocation = pick(rng, 0.05, 0.1, 0.5, 0.9)
	}
	s.spec.Audience = pick(rng, experiment.Audience{}, experiment.Audience{}, experiment.Audience{All: true}, experiment.Audience{Variants: []string{"on"}})
	s.spec.Segments = pick(rng, nil, &experiment.Segments{Attribute: "platform", Values: []string{"ios", "android", "web", "tv"}[:1+rng.IntN(4)]})
	s.spec.Covariate = pick(rng, nil, &experiment.Covariate{Attribute: "past_spend", Max: 1000})
	s.spec.Exclude = pick(rng, nil, map[string][]experiment.Value{"role": {experiment.String("staff"), experiment.String("bot")}})
	s.spec.Unit = pick(rng, "", "", "account")
	s.spec.Alpha = pick(rng, 0.05, 0.05, 0.01, 0.1)
	return s
}

// flags returns a sticky percentage rollout.
func (s *shop) flags() openfeature.FeatureProvider {
	split := func(_ memprovider.InMemoryFlag, c openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail) {
		id, _ := c["account"].(string)
		if 100*experiment.Identify("rollout", id).Draw < float64(s.rollout.Load()) {
			return true, openfeature.ProviderResolutionDetail{Variant: "on", Reason: openfeature.SplitReason}
		}
		return false, openfeature.ProviderResolutionDetail{Variant: "off", Reason: openfeature.SplitReason}
	}
	return memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{flag: {
		Key: flag, State: memprovider.Enabled, DefaultVariant: "off", Variants: map[string]any{"on": true, "off": false}, ContextEvaluator: &split,
	}})
}

func (s *shop) newPerson(rng *rand.Rand) *person {
	p := &person{keenness: 0.5 + rng.Float64(), attributes: map[string]any{
		"platform": pick(rng, "ios", "ios", "ios", "android", "android", "android", "web", "web", "web", "kiosk"), "role": "customer",
	}}
	if rng.Float64() >= s.anonymous {
		p.id = fmt.Sprint("p", len(s.people))
		p.attributes["account"] = "account of " + p.id
	}
	if rng.Float64() < 0.01 {
		p.attributes["role"] = "staff"
	}
	// Newcomers have no past.
	if rng.Float64() < 0.7 {
		p.attributes["past_spend"] = 150 * p.keenness * rng.ExpFloat64()
	}
	return p
}

// open lets one day's visitors in: some who have been before, and the new ones.
func (s *shop) open(r *run, today int) {
	s.rollout.Store(int64(s.firstRollout + (s.lastRollout-s.firstRollout)*float64(today+1)/float64(s.days)))
	visitors := slices.DeleteFunc(slices.Clone(s.people), func(*person) bool { return r.rand.Float64() >= s.comeBack })
	for range s.newEachDay {
		p := s.newPerson(r.rand)
		s.people, visitors = append(s.people, p), append(visitors, p)
	}
	r.rand.Shuffle(len(visitors), func(i, j int) { visitors[i], visitors[j] = visitors[j], visitors[i] })
	for crowd := range slices.Chunk(visitors, 50) {
		contexts := make([]openfeature.EvaluationContext, len(crowd))
		for i, p := range crowd {
			contexts[i] = openfeature.NewEvaluationContext(p.id, p.attributes)
		}
		// The home page has no flag, so some events come before their unit has enrolled.
		for _, c := range contexts {
			if r.rand.Float64() < s.click/4 {
				r.Client.Track(r.t.Context(), "click", c, openfeature.NewTrackingEventDetails(0))
			}
		}
		for i, on := range r.evaluate(contexts) {
			s.browse(r, contexts[i], crowd[i].keenness, on)
		}
	}
}

// browse tracks one visit, whether or not its person is in the experiment.
func (s *shop) browse(r *run, c openfeature.EvaluationContext, keenness float64, on bool) {
	track := func(event string, value float64) {
		details := openfeature.NewTrackingEventDetails(value).Add("event_id", r.rand.Int64())
		r.Client.Track(r.t.Context(), event, c, details)
		if r.rand.Float64() < 0.02 { // a retry
			r.Client.Track(r.t.Context(), event, c, details)
		}
	}
	keenness *= byArm(on, 1, s.lift)
	for r.rand.Float64() < min(s.click*keenness, 0.7) {
		track("click", 0)
	}
	if r.rand.Float64() < s.crash {
		track("crash", 0)
	}
	if r.rand.Float64() < s.purchase*keenness {
		price := 40 * math.Exp(0.7*r.rand.NormFloat64())
		if r.rand.Float64() < s.whales {
			price *= 1000
		}
		track("purchase", 0)
		track("payment", price)
	}
	// A refund may be of an order from before the run.
	if r.rand.Float64() < s.purchase*s.refund {
		track("payment", -40)
	}
}
