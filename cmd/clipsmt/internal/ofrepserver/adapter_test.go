package ofrepserver

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/open-feature/go-sdk-contrib/providers/ofrep"
	"github.com/open-feature/go-sdk/openfeature"

	adapter "github.com/clipsmt/clipsmt/adapters/ofrep"
	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// The OFREP adapter is tested here, where there is a real server for it.

// platform is flagd's evaluator behind an OFREP server that has no experiments.
func platform(t *testing.T) platformtest.Platform {
	path, set := platformtest.FlagdFile(t)
	set(platformtest.State{})
	options := platformtest.Options(t)
	source, err := FlagdFile(path, options.Logger)
	testenv.OK(t, err)
	flags, err := Start(t.Context(), source, options, time.Minute)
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
		Wrapped: func(o provider.Options) (*provider.Provider, error) { return adapter.New(service.URL, o, token) },
	}
}

func TestAdapterRollout(t *testing.T)     { platformtest.Rollout(t, platform(t)) }
func TestAdapterTransparent(t *testing.T) { platformtest.Transparent(t, platform(t)) }
