package store_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func specWithAim() experiment.Spec {
	s := spec()
	s.Aim, s.Metrics[0].RelativeMargin = experiment.NoHarm, 0.1
	return s
}

func TestAReportByAnOlderReleaseIsRememberedForAWeek(t *testing.T) {
	url := testenv.Redis(t)
	w, client := create(t, url, specWithHorizon()), testenv.RedisClient(t, url)
	finds := func(when string, want int) {
		t.Helper()
		format, _, err := w.st.OlderRelease(t.Context())
		testenv.OK(t, err)
		equal(t, "the older format "+when, format, want)
	}
	finds("in a new run", 0)
	for _, c := range []struct {
		age  time.Duration
		want int
	}{{8 * 24 * time.Hour, 0}, {time.Hour, 2}} {
		// This is all that an older release does differently when it publishes.
		testenv.Do(t, client, "HSET", key("1:run"), "published_at", fmt.Sprint(time.Now().Add(-c.age).UnixMilli()))
		finds(fmt.Sprint("after a report of age ", c.age), c.want)
		for range 2 {
			testenv.OK(t, w.st.Publish(t.Context(), w.tally(), []byte("{}")))
			finds("once this release has published too", c.want)
		}
	}
}
