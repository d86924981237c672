package store_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

func decision(action string) *experiment.FirstDecision {
	return &experiment.FirstDecision{
		Action: action, At: time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC), Units: 90, Interval: &neyman.Interval{0.1, 1.0 / 3}, Reason: "Why.", Rules: "0badcafe",
	}
}

// decide publishes a tally with a first decision. The action stands for the report.
func (w *writer) decide(t experiment.Tally, action string) {
	w.t.Helper()
	t.FirstDecision = decision(action)
	testenv.OK(w.t, w.st.Publish(w.t.Context(), t, []byte(action)))
}

func (w *writer) decided(when, action string) {
	w.t.Helper()
	if got := w.tally().FirstDecision; !reflect.DeepEqual(got, decision(action)) {
		w.t.Errorf("%s, the first decision is %+v, want %s", when, got, action)
	}
}

func TestTheFirstDecisionIsRecordedOnceAndKept(t *testing.T) {
	for _, s := range []experiment.Spec{spec(), specWithHorizon(), specWithAim()} {
		t.Run(fmt.Sprint("format ", s.Format()), func(t *testing.T) {
			testenv.BothRedises(t, func(t *testing.T, url string) {
				w := create(t, url, s)
				w.fill(0, 100)
				undecided := w.tally()
				equal(t, "the first decision of a new run", undecided.FirstDecision, nil)
				w.decide(undecided, "ship")
				testenv.OK(t, w.st.Publish(t.Context(), undecided, []byte("wait")))
				equal(t, "the report, after one that lacks the decision", testenv.RedisClient(t, url).Get(t.Context(), key("report")).Val(), "ship")
				w.decide(undecided, "revert")
				w.decided("after another", "ship")

				must(w.st.Forget(t.Context(), flag, "u3"))(t)
				next := must(w.st.Restart(t.Context(), s))(t)
				must(w.st.Prune(t.Context(), flag, 1))(t)
				var backup bytes.Buffer
				testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
				testenv.OK(t, w.st.Delete(t.Context(), flag))
				must(w.st.Restore(t.Context(), &backup))(t)
				w.decided("after a forget, a prune and a restore", "ship")
				w.run = next
				equal(t, "the first decision of the next run", w.tally().FirstDecision, nil)
			})
		})
	}
}

func TestADecisionIsRecordedThoughItsReportIsNotPublished(t *testing.T) {
	url := testenv.Redis(t)
	w := create(t, url, spec())
	replaced := *w
	w.run = must(w.st.Restart(t.Context(), spec()))(t)
	older := w.tally()
	w.enrol("u")
	testenv.OK(t, w.st.Publish(t.Context(), w.tally(), []byte("newer")))
	w.decide(older, "ship")
	replaced.decide(replaced.tally(), "no_gain")
	w.decided("from an older tally", "ship")
	replaced.decided("in a replaced run", "no_gain")
	equal(t, "report", testenv.RedisClient(t, url).Get(t.Context(), key("report")).Val(), "newer")

	testenv.OK(t, w.st.Delete(t.Context(), flag))
	w.decide(older, "ship")
	equal(t, "keys after a deleted run's decision", keysIn(t, url), "[clipsmt:revision "+historyKey+"]")
}

func TestAFullRedisRecordsTheFirstDecision(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w := create(t, url, spec())
	testenv.Do(t, testenv.RedisClient(t, url), "CONFIG", "SET", "maxmemory", "1")
	w.decide(w.tally(), "ship")
	w.decided("on a full Redis", "ship")
	equal(t, "report", testenv.RedisClient(t, url).Get(t.Context(), key("report")).Val(), "ship")
}

func TestADamagedFirstDecisionIsNamedAndTheRunCanStillBeStopped(t *testing.T) {
	url := testenv.Redis(t)
	w, client := create(t, url, spec()), testenv.RedisClient(t, url)
	w.decide(w.tally(), "ship")
	var backup bytes.Buffer
	testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
	saved := string(must(io.ReadAll(must(gzip.NewReader(&backup))(t)))(t))
	sound, encode := client.HGet(t.Context(), key("1:run"), "first_decision").Val(), base64.StdEncoding.EncodeToString

	for _, damage := range []string{"", "null", "{}", sound[:20], strings.Replace(sound, "ship", "wait", 1), strings.Replace(sound, ":90", ":-1", 1)} {
		testenv.Do(t, client, "HSET", key("1:run"), "first_decision", damage)
		_, err := w.st.Tally(t.Context(), flag, 0)
		refused(t, err, "first_decision is damaged")
		_, err = w.st.Restore(t.Context(), bytes.NewReader(zipped(t, strings.Replace(saved, encode([]byte(sound)), encode([]byte(damage)), 1))))
		refused(t, err, "the backup is damaged", "first_decision")
	}
	must(w.st.Stop(t.Context(), flag, experiment.ServeControl))(t)
}
