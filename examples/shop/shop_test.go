package main

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider/providertest"
)

// These are an app's own unit tests. They need no Redis and no plugin.

func call(app http.Handler, method, target string) string {
	response := httptest.NewRecorder()
	app.ServeHTTP(response, httptest.NewRequest(method, target, nil))
	return response.Body.String()
}

func TestEachArmHasItsCheckout(t *testing.T) {
	t.Parallel()
	p := providertest.New(t, providertest.Options{File: "experiment.yaml"})
	p.SetArm("new-checkout", "ann", experiment.Treatment)
	p.SetArm("new-checkout", "bob", experiment.Control)
	app := shop(p.Client())

	for user, want := range map[string]string{"ann": "the new checkout\n", "bob": "the old checkout\n"} {
		if got := call(app, "GET", "/checkout?user="+user); got != want {
			t.Errorf("%s got %q, want %q", user, got, want)
		}
	}
}

func TestAnOrderCountsOnce(t *testing.T) {
	t.Parallel()
	p := providertest.New(t, providertest.Options{File: "experiment.yaml"})
	p.SetArm("new-checkout", "ann", experiment.Treatment)
	app := shop(p.Client())

	call(app, "GET", "/checkout?user=ann")
	call(app, "POST", "/orders?user=ann&order=1001&total=42.5")
	call(app, "POST", "/orders?user=ann&order=1001&total=42.5")

	if got := p.Outcome("new-checkout", "ann", "revenue"); got != 42.5 {
		t.Errorf("revenue = %v, want 42.5", got)
	}
}
