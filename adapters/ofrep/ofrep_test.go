package ofrep

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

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

func TestLinksOnlyOFREP(t *testing.T) { platformtest.Links(t, "ofrep") }

func TestABadURLFailsAtOnceAndIsNotRepeated(t *testing.T) {
	for _, url := range []string{"", "localhost:8016", "ftp://me:hunter2@127.0.0.1", "http://me:hunter2@127.0.0.1:port", "http://"} {
		if _, err := New(url, provider.Options{}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", url, err)
		}
	}
}

func TestAnAnswerWithNoValueIsTheCallersDefaultAndEnrolsNobody(t *testing.T) {
	for _, answer := range []string{`"reason": "DEFAULT"`, `"reason": "STATIC"`, `"value": null, "reason": "TARGETING_MATCH", "variant": "unset"`} {
		t.Run(answer, func(t *testing.T) {
			service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprintf(w, `{"key": "f", "metadata": {"team": "shop"}, %s}`, answer)
			}))
			defer service.Close()
			options := platformtest.Options(t, app.Spec("f"))
			options.RedisURL = testenv.Redis(t)
			p, err := New(service.URL, options)
			testenv.OK(t, err)
			c, ctx, user := platformtest.Register(t, p), t.Context(), app.User("u")

			d, err := c.BooleanValueDetails(ctx, "f", true, user)
			if err != nil || !d.Value || d.Reason != openfeature.DefaultReason || d.FlagMetadata["team"] != "shop" {
				t.Errorf("got %+v, %v", d, err)
			}
			got := fmt.Sprintln(fmt.Sprintln(c.StringValue(ctx, "g", "mine", user)), fmt.Sprintln(c.IntValue(ctx, "g", 7, user)),
				fmt.Sprintln(c.FloatValue(ctx, "g", 2.5, user)), fmt.Sprintln(c.ObjectValue(ctx, "g", []int{1}, user)))
			if got := strings.Join(strings.Fields(got), " "); got != "mine <nil> 7 <nil> 2.5 <nil> [1] <nil>" {
				t.Errorf("values and errors of the other types: %s", got)
			}
			testenv.OK(t, p.Flush(ctx))
			r, err := p.Report(ctx, "f")
			testenv.OK(t, err)
			if r.Units.Total() != 0 || r.Health.Traffic.Evaluations.NoValue != 1 {
				t.Errorf("units %+v, evaluations %+v", r.Units, r.Health.Traffic.Evaluations)
			}
		})
	}
}
