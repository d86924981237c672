package launchdarkly

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/launchdarkly/go-sdk-common/v3/ldcontext"
	ldevents "github.com/launchdarkly/go-sdk-events/v3"
	"github.com/launchdarkly/go-server-sdk-evaluation/v3/ldmodel"
	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/interfaces"
	"github.com/launchdarkly/go-server-sdk/v7/ldcomponents"
	"github.com/launchdarkly/go-server-sdk/v7/ldfiledata"
	"github.com/launchdarkly/go-server-sdk/v7/subsystems"
	"github.com/launchdarkly/go-server-sdk/v7/testhelpers/ldtestdata"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

// offline returns a client that reaches no network.
func offline(t *testing.T, config ld.Config) *ld.LDClient {
	if config.Events == nil {
		config.Events = ldcomponents.NoEvents()
	}
	config.DiagnosticOptOut, config.Logging = true, ldcomponents.NoLogging()
	client, err := ld.MakeCustomClient("no-key", config, 0)
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, client.Close()) })
	return client
}

func put(t *testing.T, data *ldtestdata.TestDataSource, key, definition string) {
	var flag ldmodel.FeatureFlag
	testenv.OK(t, json.Unmarshal(fmt.Appendf(nil, `{"key": %q, "salt": "s", %s}`, key, definition), &flag))
	data.UsePreconfiguredFlag(flag)
}

func testData(t *testing.T) *ldtestdata.TestDataSource {
	data := ldtestdata.DataSource()
	for key, definition := range map[string]string{
		"text": `"on": true, "variations": ["A", "B"], "fallthrough": {"variation": 0}, "targets": [{"values": ["u1"], "variation": 1}], "rules": [
			{"id": "free", "clauses": [{"attribute": "plan", "op": "in", "values": ["free"]}], "variation": 1},
			{"id": "big", "clauses": [{"contextKind": "org", "attribute": "seats", "op": "greaterThan", "values": [9]}], "variation": 1}]`,
		"fraction":   `"on": true, "variations": [1.5], "fallthrough": {"variation": 0}`,
		"whole":      `"on": true, "variations": [3], "fallthrough": {"rollout": {"kind": "experiment", "variations": [{"variation": 0, "weight": 100000}]}}`,
		"object":     `"on": true, "variations": [{"sizes": [1, 2]}], "fallthrough": {"variation": 0}`,
		"disabled":   `"on": false, "variations": [false, true], "offVariation": 1`,
		"no-default": `"on": false, "variations": [true]`,
		"broken":     `"on": true, "variations": [true], "fallthrough": {"variation": 7}`,
		"dependent":  `"on": true, "variations": [false, true], "offVariation": 0, "fallthrough": {"variation": 1}, "prerequisites": [{"key": "disabled", "variation": 0}]`,
	} {
		put(t, data, key, definition)
	}
	return data
}

func platform(t *testing.T) platformtest.Platform {
	data := testData(t)
	return platformtest.Platform{
		Set: func(s platformtest.State) {
			put(t, data, "rollout", fmt.Sprintf(`"on": %v, "variations": [true, false], "offVariation": 1,
				"fallthrough": {"rollout": {"variations": [{"variation": 0, "weight": %d}, {"variation": 1, "weight": %d}]}}`, !s.Off, 1000*s.Percent, 1000*(100-s.Percent)))
			put(t, data, "revision", fmt.Sprintf(`"on": true, "variations": [%d], "fallthrough": {"variation": 0}`, s.Revision))
		},
		Bare: func() openfeature.FeatureProvider { return newFlags(offline(t, ld.Config{DataSource: data})) },
		Wrapped: func(o provider.Options) (*provider.Provider, error) {
			return New(offline(t, ld.Config{DataSource: data}), o)
		},
	}
}

func TestRollout(t *testing.T)               { platformtest.Rollout(t, platform(t)) }
func TestTransparent(t *testing.T)           { platformtest.Transparent(t, platform(t)) }
func TestLinksOnlyLaunchDarkly(t *testing.T) { platformtest.Links(t, "launchdarkly") }

func brief[T any](d openfeature.GenericResolutionDetail[T]) string {
	return fmt.Sprintf("%#v %q %s %v", d.Value, d.Variant, strings.TrimSpace(fmt.Sprint(d.Reason, " ", d.ResolutionDetail().ErrorCode)), d.FlagMetadata)
}

func TestAnswers(t *testing.T) {
	f, ctx := newFlags(offline(t, ld.Config{DataSource: testData(t)})), t.Context()
	type attributes = openfeature.FlattenedContext
	user := attributes{"targetingKey": "u2"}
	for i, c := range [][2]string{
		{brief(f.StringEvaluation(ctx, "text", "", user)), `"A" "0" FALLTHROUGH map[variationIndex:0]`},
		{brief(f.StringEvaluation(ctx, "text", "", attributes{"key": "u1"})), `"B" "1" TARGETING_MATCH map[variationIndex:1]`},
		{brief(f.StringEvaluation(ctx, "text", "", attributes{"key": "u2", "plan": "free"})), `"B" "1" RULE_MATCH map[ruleId:free ruleIndex:0 variationIndex:1]`},
		{brief(f.StringEvaluation(ctx, "text", "", attributes{"kind": "multi", "user": user, "org": attributes{"key": "o", "seats": 10}})), `"B" "1" RULE_MATCH map[ruleId:big ruleIndex:1 variationIndex:1]`},
		{brief(f.StringEvaluation(ctx, "text", "mine", nil)), `"mine" "" ERROR TARGETING_KEY_MISSING map[]`},
		{brief(f.BooleanEvaluation(ctx, "text", true, user)), `true "" ERROR TYPE_MISMATCH map[]`},
		{brief(f.FloatEvaluation(ctx, "fraction", 0, user)), `1.5 "0" FALLTHROUGH map[variationIndex:0]`},
		{brief(f.IntEvaluation(ctx, "fraction", 7, user)), `7 "0" ERROR TYPE_MISMATCH map[variationIndex:0]`},
		{brief(f.IntEvaluation(ctx, "whole", 0, user)), `3 "0" FALLTHROUGH map[inExperiment:true variationIndex:0]`},
		{brief(f.IntEvaluation(ctx, "no-default", 1<<60+1, user)), `1152921504606846977 "" DISABLED map[]`},
		{brief(f.ObjectEvaluation(ctx, "object", nil, user)), `map[string]interface {}{"sizes":[]interface {}{1, 2}} "0" FALLTHROUGH map[variationIndex:0]`},
		{brief(f.ObjectEvaluation(ctx, "absent", []int{1}, user)), `[]int{1} "" ERROR FLAG_NOT_FOUND map[]`},
		{brief(f.BooleanEvaluation(ctx, "disabled", false, user)), `true "1" DISABLED map[variationIndex:1]`},
		{brief(f.BooleanEvaluation(ctx, "broken", false, user)), `false "" ERROR PARSE_ERROR map[]`},
		{brief(f.BooleanEvaluation(ctx, "dependent", true, user)), `false "0" PREREQUISITE_FAILED map[prerequisiteKey:disabled variationIndex:0]`},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: got %s, want %s", i, c[0], c[1])
		}
	}
}

func TestContexts(t *testing.T) {
	for _, c := range []struct{ attributes, want string }{
		{`{"targetingKey": "a", "key": "b"}`, `{"kind": "user", "key": "a"}`},
		{`{"key": 123, "kind": "org", "tags": ["x"], "address": {"zip": 1}}`, `{"kind": "org", "key": "123", "tags": ["x"], "address": {"zip": 1}}`},
		{`{"key": "a", "name": "N", "anonymous": true, "email": "e", "privateAttributes": ["email"]}`,
			`{"kind": "user", "key": "a", "name": "N", "anonymous": true, "email": "e", "_meta": {"privateAttributes": ["email"]}}`},
		{`{"key": "a", "kind": 1, "name": 2, "anonymous": "yes"}`, `{"kind": "user", "key": "a"}`},
		{`{"kind": "multi", "targetingKey": "unit", "user": {"targetingKey": "a"}, "org": {"key": "b", "kind": "other"}}`,
			`{"kind": "multi", "user": {"key": "a"}, "org": {"key": "b"}}`},
		{`{"kind": "multi", "user": {"name": "N"}}`, "TARGETING_KEY_MISSING"},
		{`{"kind": "multi", "targetingKey": "a"}`, "INVALID_CONTEXT"},
		{`{"key": "a", "kind": "no spaces"}`, "INVALID_CONTEXT"},
		{`{"key": "a", "privateAttributes": "email"}`, "INVALID_CONTEXT"},
		{`{"key": "a", "privateAttributes": ["email", 1]}`, "INVALID_CONTEXT"},
	} {
		var attributes map[string]any
		testenv.OK(t, json.Unmarshal([]byte(c.attributes), &attributes))
		got, invalid := toContext(attributes)
		if invalid != nil {
			if !strings.HasPrefix(invalid.Error(), c.want) {
				t.Errorf("%s: %v, want %s", c.attributes, invalid, c.want)
			}
			continue
		}
		var want ldcontext.Context
		if err := json.Unmarshal([]byte(c.want), &want); err != nil || !got.Equal(want) {
			t.Errorf("%s: got %s, want %s", c.attributes, got, c.want)
		}
	}
}

// An outbox takes the place of the SDK's HTTP sender, behind its real event processor.
type outbox struct {
	mu     sync.Mutex
	events []map[string]any
}

func (o *outbox) Build(subsystems.ClientContext) (ldevents.EventProcessor, error) {
	return ldevents.NewDefaultEventProcessor(ldevents.EventsConfiguration{Capacity: 100, EventSender: o, UserKeysCapacity: 100}), nil
}

func (o *outbox) SendEventData(_ ldevents.EventDataKind, data []byte, _ int) ldevents.EventSenderResult {
	o.mu.Lock()
	defer o.mu.Unlock()
	var events []map[string]any
	err := json.Unmarshal(data, &events)
	o.events = append(o.events, events...)
	return ldevents.EventSenderResult{Success: err == nil}
}

func TestTrackReachesLaunchDarklyAndTheExperiment(t *testing.T) {
	data, sent := ldtestdata.DataSource(), new(outbox)
	data.Update(data.Flag("f").VariationForAll(true))
	client := offline(t, ld.Config{DataSource: data, Events: sent})
	p, err := New(client, platformtest.Options(t, app.Spec("f")))
	testenv.OK(t, err)
	c := platformtest.Register(t, p)
	user := openfeature.NewEvaluationContext("u1", map[string]any{"email": "secret", "privateAttributes": []string{"email"}})
	c.Boolean(t.Context(), "f", false, user)
	c.Track(t.Context(), "purchase", user, openfeature.NewTrackingEventDetails(42).Add("sku", "x"))
	c.Track(t.Context(), "click", user, openfeature.TrackingEventDetails{})
	c.Track(t.Context(), "nobody", openfeature.EvaluationContext{}, openfeature.TrackingEventDetails{})

	testenv.OK(t, p.Flush(t.Context()))
	if r, err := p.Report(t.Context(), "f"); err != nil || r.Metrics[2].Control.Sum+r.Metrics[2].Treatment.Sum != 42 {
		t.Errorf("revenue: %+v, %v", r.Metrics, err)
	}
	client.FlushAndWait(time.Minute)
	sent.mu.Lock()
	defer sent.mu.Unlock()
	var custom []string
	for _, e := range sent.events {
		if e["kind"] == "custom" {
			custom = append(custom, fmt.Sprint(e["key"], " ", e["metricValue"], " ", e["data"]))
		}
	}
	if all := fmt.Sprint(sent.events); !reflect.DeepEqual(custom, []string{"purchase 42 map[sku:x]", "click <nil> <nil>"}) || strings.Contains(all, "secret") {
		t.Errorf("LaunchDarkly got %s", all)
	}
}

func TestFlagsAreServedInEveryStateOfTheDataSource(t *testing.T) {
	data := testData(t)
	c := platformtest.Register(t, newFlags(offline(t, ld.Config{DataSource: data})))
	for _, step := range []struct {
		source interfaces.DataSourceState
		want   openfeature.State
	}{
		{interfaces.DataSourceStateInterrupted, openfeature.StaleState},
		{interfaces.DataSourceStateValid, openfeature.ReadyState},
		{interfaces.DataSourceStateOff, openfeature.ErrorState},
	} {
		data.UpdateStatus(step.source, interfaces.DataSourceErrorInfo{})
		testenv.Eventually(t, "the provider is "+string(step.want), func() bool { return c.State() == step.want })
		if got := c.String(t.Context(), "text", "", app.User("u2")); got != "A" {
			t.Errorf("while %s: got %q", step.want, got)
		}
	}
}

func TestInitFailsWithoutFlags(t *testing.T) {
	f := newFlags(offline(t, ld.Config{DataSource: ldfiledata.DataSource().FilePaths("no-such.json")}))
	defer f.Shutdown()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := f.InitWithContext(ctx, openfeature.EvaluationContext{}); err == nil || !strings.Contains(err.Error(), "no-such.json") {
		t.Errorf("got %v", err)
	}
	if _, err := New(nil, provider.Options{}); err == nil {
		t.Error("New took a nil client")
	}
}

func TestShutdownFreesAClientThatWaitsOnUnreadEvents(t *testing.T) {
	data := ldtestdata.DataSource()
	client := offline(t, ld.Config{DataSource: data})
	f := newFlags(client)
	testenv.OK(t, f.Init(openfeature.EvaluationContext{}))
	var updates sync.WaitGroup
	updates.Go(func() {
		for i := range 100 {
			data.Update(data.Flag("f").VariationForAll(i == 99))
		}
	})
	<-f.EventChannel()
	f.Shutdown()
	f.Shutdown()
	updates.Wait()
	if on, err := client.BoolVariation("f", ldcontext.New("u"), false); !on || err != nil {
		t.Errorf("the app's client gives %v, %v", on, err)
	}
}
