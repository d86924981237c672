package bench

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	toxiproxy "github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
)

// Each benchmark does its own rounds: run them with -benchtime 1x.
const rounds = 15

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	m.Run()
}

func startRig(b *testing.B, s setup) *rig {
	r, err := newRig(context.Background(), s)
	b.Cleanup(func() { testenv.OK(b, r.close()) })
	testenv.OK(b, err)
	return r
}

func printer(b *testing.B) func(Result, error) {
	return func(r Result, err error) {
		testenv.OK(b, err)
		fmt.Println(Results{r})
	}
}

func BenchmarkMain(b *testing.B) {
	results, err := Run(b.Context(), testenv.RealRedis(b).URL, rounds, func() {})
	testenv.OK(b, err)
	fmt.Println(results)
}

// slowRedis returns the URL of a new Redis whose replies take a millisecond longer.
func slowRedis(b *testing.B) string {
	redis, addr := testenv.RealRedis(b), testenv.FreeAddr(b)
	proxy := toxiproxy.NewProxy(toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop()), "redis", addr, redis.Addr)
	testenv.OK(b, proxy.Start())
	b.Cleanup(proxy.Stop)
	_, err := proxy.Toxics.AddToxicJson(strings.NewReader(`{"type": "latency", "attributes": {"latency": 1}}`))
	testenv.OK(b, err)
	return "redis://" + addr
}

func BenchmarkSlowLink(b *testing.B) {
	r := startRig(b, setup{url: slowRedis(b)})
	pipelined, err := r.redis.AutoPipeline()
	testenv.OK(b, err)
	printer(b)(r.throughput("auto-pipelined HSETNX, 1 ms added", rounds, &sticky{rig: r, client: pipelined}))
	testenv.OK(b, r.check())
}

func BenchmarkWholeRuns(b *testing.B) {
	results, err := wholeRuns(b.Context(), testenv.RealRedis(b).URL, 5, 2*time.Minute, ordinary, unequal)
	testenv.OK(b, err)
	fmt.Println(results)
}

func TestRunRemovesOnlyItsOwnKeys(t *testing.T) {
	url := testenv.RealRedis(t).URL
	raw := testenv.RedisClient(t, url)
	theirs, err := newRig(t.Context(), setup{url: url})
	defer func() { testenv.OK(t, theirs.close()) }()
	testenv.OK(t, err)
	testenv.OK(t, raw.Set(t.Context(), "someone else's", 1, 0).Err())
	before := raw.DBSize(t.Context()).Val()

	// Being interrupted is the harder case, and the quicker.
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	steps, last := 0, 6
	_, err = Run(ctx, url, 1, func() {
		if steps++; steps == last {
			interrupt()
		}
	})
	// The record of a deletion stays for a while, or other hosts would take the run for lost.
	const made = 2
	records := raw.Keys(t.Context(), "clipsmt:runs:*").Val()
	records = slices.DeleteFunc(records, func(key string) bool { return raw.TTL(t.Context(), key).Val() < 0 })
	if after := raw.DBSize(t.Context()).Val(); err == nil || steps != last || len(records) != made || after != before+made {
		t.Errorf("%d steps, %v; %d keys became %q", steps, err, before, raw.Keys(t.Context(), "*").Val())
	}
}

func TestCompareTakesTurnsAndSkipsTheWarmUp(t *testing.T) {
	var order string
	counting := func(name string, values ...float64) side {
		return func() (v float64, _ error) {
			order, v, values = order+name, values[0], values[1:]
			return v, nil
		}
	}
	r, err := compare(Result{}, 3, counting("a", 999, 10, 40, 30), counting("b", 1, 10, 10, 15))
	if want := (Result{Value: 30, Baseline: 10, Ratio: 2, Spread: [2]float64{2, 4}}); err != nil || r != want || order != "baabbaab" {
		t.Errorf("%+v, %v, in the order %s", r, err, order)
	}
}
