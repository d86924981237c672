package ofrepserver

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestADropChangesTheAnswersOfOnlyItsOwnUnits(t *testing.T) {
	source, _ := file(t, "flags: {price: {state: ENABLED, variants: {dear: 29}, defaultVariant: dear}}")
	url := testenv.Redis(t)
	f := start(t, source, provider.Options{RedisURL: url, Experiments: specs(t, "flag: price\ncontrol: 19\ntreatments: {p24: 24.5, p29: 29}")})
	says := func(a answer) string { return fmt.Sprint(a.Value, " ", a.Variant, " ", a.Reason) }
	units, etags := map[string]string{}, map[string]string{}
	for i := range 100 {
		body := unit(fmt.Sprint("u", i))
		units[says(f.one("price", body))] = body
	}
	const control, kept, dropped = "19 control SPLIT", "24.5 p24 SPLIT", "29 p29 SPLIT"
	if len(units) != 3 || units[control] == "" || units[kept] == "" || units[dropped] == "" {
		t.Fatalf("the answers are %q", units)
	}
	for said, body := range units {
		etags[said] = f.post(evaluatePath, body).Header().Get("ETag")
	}

	_, err := app.Store(t, url).Drop(t.Context(), "price", "p29")
	testenv.OK(t, err)
	testenv.Eventually(t, "the dropped arm's unit gets control", func() bool { return says(f.one("price", units[dropped])) == control })
	// This is the request that a client repeats at each event of its stream.
	for said, body := range units {
		if w := f.post(evaluatePath, body, etags[said]); (w.Code == http.StatusNotModified) != (said != dropped) {
			t.Errorf("a client that had %s gets %d %s", said, w.Code, w.Body)
		}
	}
	if got := says(f.bulk(units[dropped])["price"]); got != control {
		t.Errorf("in bulk, the dropped arm's unit gets %s", got)
	}
}
