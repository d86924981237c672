package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/ldcomponents"
	"github.com/launchdarkly/go-server-sdk/v7/ldfiledata"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/launchdarkly"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func BenchmarkReturningUnitBesideBareLaunchDarkly(b *testing.B) {
	path := filepath.Join(b.TempDir(), "flags.json")
	testenv.OK(b, os.WriteFile(path, []byte(`{"flags": {"split": {"key": "split", "on": true, "salt": "s", "variations": [false, true],
		"fallthrough": {"rollout": {"variations": [{"variation": 0, "weight": 50000}, {"variation": 1, "weight": 50000}]}}}}}`), 0o600))
	client, err := ld.MakeCustomClient("offline", ld.Config{
		DataSource: ldfiledata.DataSource().FilePaths(path), Events: ldcomponents.NoEvents(), Logging: ldcomponents.NoLogging(),
	}, time.Minute)
	testenv.OK(b, err)
	defer func() { _ = client.Close() }()
	adapter, err := launchdarkly.New(client, provider.Options{})
	testenv.OK(b, err)
	// With its Init hidden, the adapter starts no plugin and only passes each call on.
	bare := struct{ openfeature.FeatureProvider }{adapter}
	result, err := returningBeside(b.Context(), testenv.RealRedis(b).URL, 75, bare, "split")
	testenv.OK(b, err)
	fmt.Println(Results{result})
}

// returningBeside compares a returning unit with a boolean flag of another provider.
func returningBeside(ctx context.Context, url string, rounds int, other openfeature.FeatureProvider, flag string) (result Result, err error) {
	r, err := newRig(ctx, url)
	defer func() { err = errors.Join(err, r.close()) }()
	if err != nil {
		return result, err
	}
	client, err := r.register(other)
	if err != nil {
		return result, err
	}
	users := r.returningUsers()
	if _, err := client.BooleanValue(ctx, flag, false, users[0]); err != nil {
		return result, err
	}
	return r.returning("bare "+other.Metadata().Name, rounds, users, r.evaluating(client, flag, users))
}
