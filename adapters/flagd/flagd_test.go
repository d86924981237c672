package flagd

import (
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	flagd "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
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

// official is flagd's own provider, in the mode that needs no server.
func official(t *testing.T) platformtest.Platform {
	path, set := platformtest.FlagdFile(t)
	options := []flagd.ProviderOption{flagd.WithFileResolver(), flagd.WithOfflineFilePath(path), flagd.WithOfflinePollMs(20), flagd.WithDeadline(60_000)}
	return platformtest.Platform{
		Set: set,
		Bare: func() openfeature.FeatureProvider {
			p, err := flagd.NewProvider(options...)
			testenv.OK(t, err)
			return p
		},
		Wrapped: func(o provider.Options) (*provider.Provider, error) { return New(o, options...) },
	}
}

func file(t *testing.T) platformtest.Platform {
	path, set := platformtest.FlagdFile(t)
	return platformtest.Platform{
		Set: set,
		Bare: func() openfeature.FeatureProvider {
			p, err := flagdfile.Open(path, slog.New(slog.DiscardHandler))
			testenv.OK(t, err)
			return p
		},
		Wrapped: func(o provider.Options) (*provider.Provider, error) { return FromFile(path, o) },
	}
}

func TestRollout(t *testing.T) {
	t.Run("New", func(t *testing.T) { platformtest.Rollout(t, official(t)) })
	t.Run("FromFile", func(t *testing.T) { platformtest.Rollout(t, file(t)) })
}

func TestTransparent(t *testing.T) {
	t.Run("New", func(t *testing.T) { platformtest.Transparent(t, official(t)) })
	t.Run("FromFile", func(t *testing.T) { platformtest.Transparent(t, file(t)) })
}

// flagd's own hook does nothing in file mode, so this adds one that does.
type hooked struct{ *flagd.Provider }

func (h hooked) Hooks() []openfeature.Hook {
	return append(h.Provider.Hooks(), platformtest.Hook("provider"))
}

func TestTransparentToAProvidersHooks(t *testing.T) {
	p := official(t)
	plain := p.Bare
	p.Bare = func() openfeature.FeatureProvider { return hooked{plain().(*flagd.Provider)} }
	p.Wrapped = func(o provider.Options) (*provider.Provider, error) { return provider.New(p.Bare(), o) }
	platformtest.Transparent(t, p)
}

func TestFromFileAnswersAsFlagdsOwnProviderDoes(t *testing.T) {
	var clients []*platformtest.Watched
	for _, p := range []platformtest.Platform{official(t), file(t)} {
		p.Set(platformtest.State{Percent: 30})
		clients = append(clients, platformtest.Register(t, p.Bare()))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		call := platformtest.RandomCall(random)
		if want, got := call.On(clients[0]).Answer, call.On(clients[1]).Answer; got != want {
			t.Fatalf("%+v\n got %s\nwant %s", call, got, want)
		}
	}
}

func TestBadConfigurationFailsAtOnce(t *testing.T) {
	t.Setenv("FLAGD_OFFLINE_FLAG_SOURCE_PATH", "")
	if _, err := New(provider.Options{}, flagd.WithFileResolver()); err == nil {
		t.Error("New took a file resolver with no file")
	}
	if _, err := FromFile("no-such.json", provider.Options{}); err == nil || !strings.Contains(err.Error(), "no-such.json") {
		t.Errorf("FromFile of a missing file: %v", err)
	}
}

func TestLinksOnlyFlagd(t *testing.T) { platformtest.Links(t, "flagd") }

func TestAKeyInTwoFlagSetsNeedsOneChosen(t *testing.T) {
	path, user := saved(t, platformtest.FlagSets), app.User("u")
	for set, want := range map[string]bool{"prod": true, "staging": false} {
		p, err := FromFlagSet(path, set, platformtest.Options(t))
		testenv.OK(t, err)
		if got, err := platformtest.Register(t, p).BooleanValue(t.Context(), "f", !want, user); got != want || err != nil {
			t.Errorf("%s: got %v, %v", set, got, err)
		}
	}
	p, err := FromFile(path, platformtest.Options(t))
	testenv.OK(t, err)
	if _, err := platformtest.Register(t, p).BooleanValue(t.Context(), "f", false, user); err == nil || !strings.Contains(err.Error(), `"prod", "staging"`) {
		t.Errorf("with no flag set: %v", err)
	}
	if _, err := FromFlagSet(path, "production", provider.Options{}); err == nil || !strings.Contains(err.Error(), `"prod", "staging"`) {
		t.Errorf("with a misspelt flag set: %v", err)
	}
}
