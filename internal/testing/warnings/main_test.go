package warnings

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

const (
	flag = "checkout"
	day  = 24 * time.Hour
)

// A run is one experiment in an app of its own.
type run struct {
	*app.App
	t     *testing.T
	store *store.Store
	redis *redis.Client
	rand  *rand.Rand
}

func key(name string) string { return "clipsmt:{" + flag + "}:1:" + name }

// start seeds the run's salt too, and with it every unit's draw.
func start(t *testing.T, url string, flags openfeature.FeatureProvider, spec experiment.Spec, seed uint64) *run {
	st, err := store.Open(url)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = st.Close() })
	r := &run{t: t, store: st, redis: testenv.RedisClient(t, url), rand: rand.New(rand.NewPCG(seed, 1))}
	testenv.OK(t, r.redis.FlushAll(t.Context()).Err())
	_, err = st.Create(t.Context(), spec)
	testenv.OK(t, err)
	testenv.OK(t, r.redis.HSet(t.Context(), key("run"), "salt", fmt.Sprintf("%032x", seed)).Err())
	r.App = app.Start(t, flags, provider.Options{RedisURL: url})
	return r
}

// pass makes all that has happened older. A unit's time counts from the run's start.
func (r *run) pass(d time.Duration) {
	r.Flush()
	ctx := r.t.Context()
	testenv.OK(r.t, r.redis.HIncrBy(ctx, key("run"), "started_at", -d.Milliseconds()).Err())
	rows, err := r.redis.HGetAll(ctx, key("stages")).Result()
	testenv.OK(r.t, err)
	for stage, row := range rows {
		fields := strings.Fields(row)
		for i := len(fields) - 2; i < len(fields); i++ {
			if ms, _ := strconv.ParseInt(fields[i], 10, 64); ms > 0 {
				fields[i] = strconv.FormatInt(ms-d.Milliseconds(), 10)
			}
		}
		rows[stage] = strings.Join(fields, " ")
	}
	testenv.OK(r.t, r.redis.HSet(ctx, key("stages"), rows).Err())
}

// report reads Redis afresh, as the command line does.
func (r *run) report() report.Report { return report.Build(r.tally()) }

func (r *run) tally() experiment.Tally {
	r.Flush()
	tally, err := r.store.Tally(r.t.Context(), flag, 0)
	testenv.OK(r.t, err)
	return tally
}

// evaluate evaluates the flag for all the contexts at once, so that they share batches.
func (r *run) evaluate(contexts []openfeature.EvaluationContext) []bool {
	values := make([]bool, len(contexts))
	var all sync.WaitGroup
	for i, c := range contexts {
		all.Go(func() { values[i] = r.Client.Boolean(r.t.Context(), flag, false, c) })
	}
	all.Wait()
	return values
}

// chance is true with the probability that is given for a unit's arm.
func (r *run) chance(treated bool, control, treatment float64) bool {
	return r.rand.Float64() < byArm(treated, control, treatment)
}

func byArm(treated bool, control, treatment float64) float64 {
	if treated {
		return treatment
	}
	return control
}
