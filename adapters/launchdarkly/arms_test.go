package launchdarkly

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/testhelpers/ldtestdata"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/provider"
)

// running returns an app with an experiment on "f", which is true except for the kind "device".
func running(t *testing.T, redis string, spec experiment.Spec) *app.App {
	data := ldtestdata.DataSource()
	put(t, data, "f", `"on": true, "variations": [false, true], "fallthrough": {"variation": 1},
		"rules": [{"clauses": [{"attribute": "kind", "op": "in", "values": ["device"]}], "variation": 0}]`)
	put(t, data, "child", `"on": true, "variations": [false, true], "offVariation": 0, "fallthrough": {"variation": 1}, "prerequisites": [{"key": "f", "variation": 1}]`)
	a := app.Start(t, newFlags(offline(t, ld.Config{DataSource: data})), provider.Options{RedisURL: redis, Experiments: []experiment.Spec{spec}})
	a.Flush()
	return a
}

func TestOnlyAUnitThatGetsTheFlagsValueHasItsVariationIndex(t *testing.T) {
	a, arms := running(t, testenv.Redis(t), app.Spec("f")), map[bool]int{}
	for i := range 100 {
		d := a.Evaluate("f", fmt.Sprint(i))
		arms[d.Value]++
		if index, has := d.FlagMetadata["variationIndex"]; has != d.Value || has && index != 1 || d.FlagMetadata[provider.RunKey] != int64(1) {
			t.Fatalf("got %+v", d)
		}
	}
	if len(arms) != 2 {
		t.Errorf("the units' values were %v", arms)
	}
}

// This is what clipsmt init warns of.
func TestAControlUnitPassesAPrerequisite(t *testing.T) {
	spec := app.Spec("f")
	spec.Design, spec.Allocation = neyman.Fixed, 1e-6
	a := running(t, testenv.Redis(t), spec)
	if parent, child := a.Evaluate("f", "u"), a.Evaluate("child", "u"); parent.Variant != "control" || !child.Value {
		t.Errorf("got %+v and %+v", parent, child)
	}
}

func TestAnEventCountsOnlyForAUnitOfItsKind(t *testing.T) {
	type attributes = map[string]any
	single := func(kind string) openfeature.EvaluationContext {
		return openfeature.NewEvaluationContext("42", attributes{"kind": kind})
	}
	multi := func(outer, user, org string) openfeature.EvaluationContext {
		return openfeature.NewEvaluationContext(outer, attributes{"kind": "multi", "user": attributes{"targetingKey": user}, "organization": attributes{"key": org}})
	}
	user, org := app.User("42"), single("organization")
	type contexts = []openfeature.EvaluationContext
	for name, c := range map[string]struct {
		unit string
		// elsewhere sends the events from a process that evaluates nothing.
		elsewhere        bool
		evaluated        contexts
		own, others      contexts
		unknown, missing int64
		logged           string
	}{
		"users": {evaluated: contexts{user, single("device")}, own: contexts{user, single("user"), multi("42", "42", "7")},
			others: contexts{org, single("device")}, unknown: 2, logged: "kind=organization"},
		"organizations":           {evaluated: contexts{org}, own: contexts{org}, others: contexts{user}, unknown: 1, logged: "kind=user"},
		"users among others":      {evaluated: contexts{multi("42", "42", "7")}, own: contexts{user}, others: contexts{org}, unknown: 1},
		"an outer key of its own": {evaluated: contexts{multi("42", "7", "42")}, own: contexts{org}},
		"both kinds are one unit": {evaluated: contexts{user, org}, own: contexts{user, org}, logged: "several kinds enrol"},
		"the spec names the users": {unit: "user.key", elsewhere: true, evaluated: contexts{user, org, multi("", "42", "7")},
			own: contexts{user, multi("", "42", "7")}, others: contexts{org, multi("42", "7", "42")}, unknown: 1, missing: 2},
		"the spec names the organizations": {unit: "organization.key", elsewhere: true, evaluated: contexts{org, multi("", "7", "42")},
			own: contexts{org, multi("", "7", "42")}, others: contexts{user}, missing: 1},
	} {
		t.Run(name, func(t *testing.T) {
			spec, redis := app.Spec("f"), testenv.Redis(t)
			spec.Unit, spec.Design, spec.Allocation = c.unit, neyman.Fixed, 1-1e-6
			a := running(t, redis, spec)
			for _, who := range c.evaluated {
				a.Client.Boolean(t.Context(), "f", false, who)
			}
			a.Flush()
			tracker := a
			if c.elsewhere {
				tracker = running(t, redis, spec)
			}
			for value, events := range map[float64]contexts{1: c.own, 100: c.others} {
				for _, who := range events {
					tracker.Client.Track(t.Context(), "purchase", who, openfeature.NewTrackingEventDetails(value))
				}
			}
			// The unit's id is the bare key, as it is on any other platform.
			plain := app.Start(t, app.Flags("f", true), provider.Options{RedisURL: redis, Logger: slog.New(slog.DiscardHandler)})
			plain.Flush()
			plain.Client.Track(t.Context(), "purchase", openfeature.NewEvaluationContext("42", attributes{c.unit: "42", "kind": "gift"}), openfeature.NewTrackingEventDetails(10))
			plain.Flush()

			r := tracker.Report("f")
			if h := r.Health; r.Units.Total() != 1 || r.Metrics[2].Treatment.Sum != float64(10+len(c.own)) || h.UnknownUnit != c.unknown || h.MissingID != c.missing ||
				h.Traffic.Strayed.Total() != 0 || !strings.Contains(a.Log(), c.logged) {
				t.Errorf("units %+v, revenue %v, counters %+v, strayed %+v", r.Units, r.Metrics[2].Treatment.Sum, h.Counters, h.Traffic.Strayed)
			}
		})
	}
}
