//go:build unix

package plugin_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
)

func TestAnEditMakesAHostRereadOnlyThatExperiment(t *testing.T) {
	t.Parallel()
	const flags, edits = 50, 12
	redis := testenv.RealRedis(t)
	st := app.Store(t, redis.URL)
	for i := range flags {
		_, err := st.Create(t.Context(), app.LocalSpec(fmt.Sprint("f", i)))
		testenv.OK(t, err)
	}
	var mu sync.Mutex
	var readsOfAnother int
	addr := redis.Proxy(func(_ int, words []string) []string {
		mu.Lock()
		defer mu.Unlock()
		if strings.EqualFold(words[0], "evalsha_ro") && words[3] == "clipsmt:{f1}:meta" {
			readsOfAnother++
		}
		return words
	})
	reads := func() int {
		mu.Lock()
		defer mu.Unlock()
		return readsOfAnother
	}
	h := start(t, plugin.Config{RedisURL: "redis://" + addr, Experiments: []experiment.Spec{}})
	testenv.OK(t, h.flush())

	// Every experiment is also read each ten seconds, which may fall on a few of the edits.
	undisturbed := 0
	for i := range edits {
		before, spec := reads(), h.runOf("f0").Spec
		spec.Description = fmt.Sprint("edit ", i)
		_, err := st.Update(t.Context(), spec)
		testenv.OK(t, err)
		testenv.Eventually(t, "the host has the edit", func() bool { return h.runOf("f0").Spec.Description == spec.Description })
		if reads() == before {
			undisturbed++
		}
	}
	if undisturbed < edits/2 || len(*h.all.Load()) != flags {
		t.Errorf("%d of %d edits left another experiment unread, and the host has %d", undisturbed, edits, len(*h.all.Load()))
	}
	run, units := h.runOf("f1"), 0
	testenv.Eventually(t, "the other experiment still has its lease", func() bool {
		units++
		return run.Enrol(t.Context(), experiment.Identify(run.Salt, fmt.Sprint(units)), 0, 0).Local
	})
	testenv.OK(t, h.Close(t.Context()))
}
