package launchdarkly

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/ldcomponents"
	"github.com/launchdarkly/go-server-sdk/v7/ldfiledata"

	"github.com/clipsmt/clipsmt/internal/bench"
	"github.com/clipsmt/clipsmt/internal/testenv"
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
	result, err := bench.ReturningBeside(b.Context(), testenv.RealRedis(b).URL, 75, newFlags(client), "split")
	testenv.OK(b, err)
	fmt.Println(bench.Results{result})
}
