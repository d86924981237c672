package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/ldcomponents"
	"github.com/launchdarkly/go-server-sdk/v7/ldfiledata"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/launchdarkly"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// onLaunchDarkly returns a provider whose own SDK has the rig's flags, as percentage
// rollouts that give true to so many in 100,000.
func (r *rig) onLaunchDarkly(b *testing.B, weight int) *provider.Provider {
	var flags []string
	for _, flag := range r.flags {
		flags = append(flags, fmt.Sprintf(`%q: {"key": %[1]q, "on": true, "salt": "s", "variations": [false, true],
			"fallthrough": {"rollout": {"variations": [{"variation": 0, "weight": %d}, {"variation": 1, "weight": %d}]}}}`, flag, 100_000-weight, weight))
	}
	path := filepath.Join(b.TempDir(), "flags.json")
	testenv.OK(b, os.WriteFile(path, []byte(`{"flags": {`+strings.Join(flags, ",")+`}}`), 0o600))
	client, err := ld.MakeCustomClient("offline", ld.Config{
		DataSource: ldfiledata.DataSource().FilePaths(path), Events: ldcomponents.NoEvents(), Logging: ldcomponents.NoLogging(),
	}, time.Minute)
	testenv.OK(b, err)
	b.Cleanup(func() { _ = client.Close() })
	adapter, err := launchdarkly.New(client, r.options())
	testenv.OK(b, err)
	return adapter
}

func (r *rig) bareLaunchDarkly(b *testing.B, weight int) *openfeature.Client {
	// With its Init hidden, the adapter starts no plugin and only passes each call on.
	client, err := r.register(struct{ openfeature.FeatureProvider }{r.onLaunchDarkly(b, weight)})
	testenv.OK(b, err)
	_, err = client.BooleanValue(b.Context(), r.flag, false, anyUser())
	testenv.OK(b, err)
	return client
}

func BenchmarkBesideBareLaunchDarkly(b *testing.B) {
	r := startRig(b, setup{url: testenv.RealRedis(b).URL, assignment: experiment.Local})
	bare, users := r.bareLaunchDarkly(b, 50_000), r.returningUsers()
	printer(b)(r.returning("bare LaunchDarkly", 5*rounds, users, r.evaluating(bare, r.flag, users)))
	printer(b)(r.uncached("bare LaunchDarkly", 2*rounds, bare, r.flag))
	testenv.OK(b, r.check())
}

// The rollouts are complete, so that every request enrols its unit ten times.
func BenchmarkAFleetOnLaunchDarkly(b *testing.B) {
	r := startRig(b, setup{url: slowRedis(b), assignment: experiment.Local, experiments: pageSize})
	providers, hosts, bare := make([]*provider.Provider, 8), make([]*openfeature.Client, 8), make([]*openfeature.Client, 8)
	for i := range hosts {
		var err error
		providers[i], bare[i] = r.onLaunchDarkly(b, 100_000), r.bareLaunchDarkly(b, 100_000)
		hosts[i], err = r.register(providers[i])
		testenv.OK(b, err)
	}
	printer(b)(r.page("the same flags on bare LaunchDarkly", 9, hosts, bare))
	for _, p := range providers {
		testenv.OK(b, p.Flush(b.Context()))
	}
	testenv.OK(b, r.check())
}
