package store_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func TestARevisionNamesWhatHasChangedOrSaysThatItCannot(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		st, ctx := app.Store(t, url), t.Context()
		after := func(flags ...string) string {
			for _, flag := range flags {
				_, err := st.Create(ctx, app.Spec(flag))
				testenv.OK(t, err)
			}
			revision, err := st.Revision(ctx)
			testenv.OK(t, err)
			return revision
		}
		check := func(what, before, after string, wantKnown bool, want ...string) {
			t.Helper()
			if got, known := store.Changed(before, after); known != wantKnown || !slices.Equal(got, want) {
				t.Errorf("%s: got %q, %t; want %q, %t", what, got, known, want, wantKnown)
			}
		}
		empty, first, third := after(), after("a"), after("b c", "d")
		check("from an empty Redis", empty, first, false)
		check("no change", third, third, true)
		check("two changes", first, third, true, "d", "b c")
		check("a failover to an earlier state", third, first, false)
		check("an emptied Redis", third, empty, false)

		testenv.OK(t, testenv.RedisClient(t, url).Set(ctx, "clipsmt:revision", "0123456789abcdef", 0).Err())
		older, next := after(), after("e")
		check("across an older release's change", third, next, false)
		check("since that change", older, next, true, "e")
		var many []string
		for i := range 16 {
			many = append(many, fmt.Sprint("f", i))
		}
		check("more changes than are kept", next, after(many...), false)
	})
}
