package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func specWithHorizon() experiment.Spec {
	s := spec()
	s.Horizon, s.Metrics[0].Window = 1000, experiment.Duration(time.Hour)
	return s
}

func TestEachRunHasTheOldestFormatThatSuitsIt(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		client, w := testenv.RedisClient(t, url), create(t, url, specWithHorizon())
		formats := func(names ...string) (all string) {
			for _, name := range names {
				all += client.HGet(t.Context(), key(name), "format").Val()
			}
			return all
		}
		roundTrip := func() {
			var backup bytes.Buffer
			testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
			testenv.OK(t, w.st.Delete(t.Context(), flag))
			must(w.st.Restore(t.Context(), &backup))(t)
		}
		w.fill(0, 100)
		changed := specWithHorizon()
		changed.Metrics[1].Margin = 0.1
		must(w.st.Update(t.Context(), changed))(t)
		roundTrip()
		equal(t, "formats", formats("meta", "1:run"), "22")

		must(w.st.Restart(t.Context(), spec()))(t)
		equal(t, "formats after a restart", formats("meta", "1:run", "2:run"), "121")
		roundTrip()
		equal(t, "formats after a restore", formats("meta", "1:run", "2:run"), "121")
		stored := w.tally().Run.Spec
		equal(t, "horizon and margin", fmt.Sprint(stored.Horizon, stored.Metrics[1].Margin), "1000 0.1")
		equal(t, "units", w.sums(0).N, 100)
		w.verify()
	})
}

func TestASpecOfFormat2WithAnUnknownKeyIsRefused(t *testing.T) {
	url := testenv.Redis(t)
	client, w := testenv.RedisClient(t, url), create(t, url, specWithHorizon())
	later := strings.Replace(client.HGet(t.Context(), key("1:run"), "spec2").Val(), `"kind"`, `"moon":99,"kind"`, 1)
	testenv.OK(t, client.HSet(t.Context(), key("1:run"), "spec2", later).Err())
	_, err := w.st.Tally(t.Context(), flag, 0)
	refused(t, err, "moon", "upgrade")
	equal(t, "is ErrNewerFormat", errors.Is(err, store.ErrNewerFormat), true)
}

// The stage that would pass the horizon is left out of the headline, so it must be small.
func TestABacklogMakesNoLargeStageInARunWithAHorizon(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, specWithHorizon())
		w.next = 0.8
		for batch := range 5 {
			var list ops.List
			for i := range 240 {
				offset := len(list)
				list = list.Enrol(ops.Enrolment{Unit: w.unit(fmt.Sprint(batch, "-", i))}, time.Now())
				list.At(offset).MarkServed()
			}
			for _, place := range w.send(w.batch(list)).Places {
				equal(t, "the allocation that the host served", place.Allocation, 0.5)
			}
		}
		for _, stage := range w.tally().Stages {
			if n := stage.Metrics[0].Units(); n > 24 {
				t.Errorf("a stage has %d of 1,200 units", n)
			}
		}
		equal(t, "units", w.sums(0).N, 1200)
		w.verify()
	})
}
