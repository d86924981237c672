package publish_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func TestAPublisherThatLosesTheRaceToDecidePublishesTheWinnersDecision(t *testing.T) {
	redis := testenv.RealRedis(t)
	st, client := app.Store(t, redis.URL), testenv.RedisClient(t, redis.URL)
	spec := app.Spec("f")
	spec.Metrics = spec.Metrics[:1]
	run, err := st.Create(t.Context(), spec)
	testenv.OK(t, err)
	var list ops.List
	for i := range 300 {
		unit := experiment.Identify(run.Salt, fmt.Sprint(i))
		if list = list.Enrol(ops.Enrolment{Unit: unit}, time.Now()); (unit.Draw < 0.5) != (i%10 == 0) {
			list = list.Track(ops.Event{Key: unit.Key, Metrics: 1}, time.Now())
		}
	}
	_, err = st.Write(t.Context(), run, store.Batch{Writer: "w", Sequence: 1, Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{0.5}})
	testenv.OK(t, err)

	// The rival records its decision just as this publisher's report is on its way.
	var rival sync.Once
	loser := app.Store(t, "redis://"+redis.Proxy(func(_ int, words []string) []string {
		if strings.Contains(words[len(words)-1], `"action":"ship"`) {
			rival.Do(func() {
				client.HSet(t.Context(), "clipsmt:{f}:1:run", "first_decision", `{"action":"ship","at":"2026-01-02T03:04:05Z","units":123}`)
			})
		}
		return words
	}))
	tally, err := publish.Current(t.Context(), loser, "f")
	testenv.OK(t, err)
	var r report.Report
	testenv.OK(t, json.Unmarshal([]byte(client.Get(t.Context(), "clipsmt:{f}:report").Val()), &r))
	for _, first := range []*experiment.FirstDecision{r.Decision.First, tally.FirstDecision} {
		if first == nil || first.Units != 123 {
			t.Errorf("the first decision is %+v, want the rival's", first)
		}
	}
}
