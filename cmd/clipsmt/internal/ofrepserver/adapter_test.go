package ofrepserver

import (
	"fmt"
	"math/rand/v2"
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
// stock is OpenFeature's own provider for it.
func platform(t *testing.T) (p platformtest.Platform, stock openfeature.FeatureProvider) {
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
	wrapped := func(o provider.Options) (*provider.Provider, error) { return adapter.New(service.URL, o, token) }
	return platformtest.Platform{
		Set: set, Silent: true, Wrapped: wrapped,
		// With its Init hidden, the adapter never starts its experiments.
		Bare: func() openfeature.FeatureProvider {
			p, err := wrapped(provider.Options{})
			testenv.OK(t, err)
			return struct{ openfeature.FeatureProvider }{p}
		},
	}, ofrep.NewProvider(service.URL, token)
}

func TestAdapterRollout(t *testing.T) {
	p, _ := platform(t)
	platformtest.Rollout(t, p)
}

func TestAdapterTransparent(t *testing.T) {
	p, _ := platform(t)
	platformtest.Transparent(t, p)
}

func TestAdapterAnswersAsTheStockProviderExceptWithNoValue(t *testing.T) {
	p, stock := platform(t)
	ours, theirs := platformtest.Register(t, p.Bare()), platformtest.Register(t, stock)
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		call := platformtest.RandomCall(random)
		theirResult, ourResult := call.On(theirs), call.On(ours)
		want, got := theirResult.Answer, ourResult.Answer
		switch {
		case call.Flag == "no-default" && theirResult.Outcome != "ERROR INVALID_CONTEXT":
			want = fmt.Sprintf(`%#v "" DEFAULT %#v `, call.Default, openfeature.FlagMetadata{"team": "shop"})
		case theirResult.Outcome == "ERROR TYPE_MISMATCH":
			want, got = theirResult.Outcome, ourResult.Outcome // ours also has the variant and metadata
		}
		if got != want {
			t.Fatalf("%+v\n got %s\nwant %s", call, got, want)
		}
	}
}
