package ofrep

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk-contrib/providers/ofrep"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/internal/platformtest"
	"github.com/clipsmt/clipsmt/internal/ofrepserver"
	"github.com/clipsmt/clipsmt/internal/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

// platform is flagd's evaluator behind an OFREP server that has no experiments.
func platform(t *testing.T) platformtest.Platform {
	path, set := platformtest.FlagdFile(t)
	set(platformtest.State{})
	options := platformtest.Options(t)
	source, err := ofrepserver.FlagdFile(path, options.Logger)
	testenv.OK(t, err)
	flags, err := ofrepserver.Start(t.Context(), source, options, time.Minute)
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, flags.Close(t.Context())) })
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer sesame" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		flags.ServeHTTP(w, r)
	}))
	t.Cleanup(service.Close)
	token := ofrep.WithBearerToken("sesame")
	return platformtest.Platform{
		Set: set, Silent: true,
		Bare:    func() openfeature.FeatureProvider { return ofrep.NewProvider(service.URL, token) },
		Wrapped: func(o provider.Options) (*provider.Provider, error) { return New(service.URL, o, token) },
	}
}

func TestRollout(t *testing.T)        { platformtest.Rollout(t, platform(t)) }
func TestTransparent(t *testing.T)    { platformtest.Transparent(t, platform(t)) }
func TestLinksOnlyOFREP(t *testing.T) { platformtest.Links(t, "ofrep") }

func TestABadURLFailsAtOnceAndIsNotRepeated(t *testing.T) {
	for _, url := range []string{"", "localhost:8016", "ftp://me:hunter2@127.0.0.1", "http://me:hunter2@127.0.0.1:port", "http://"} {
		if _, err := New(url, provider.Options{}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", url, err)
		}
	}
}
