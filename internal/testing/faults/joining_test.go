//go:build unix

package faults

import (
	"fmt"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func TestMetricsJoinWhileAPluginIsFrozenAndASpoolWaits(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		spec.Aim, spec.Exclude = experiment.Gain, map[string][]experiment.Value{"role": {experiment.String("staff")}}
		redis := testenv.RealRedis(t)
		address, spool := startRouter(t, redis.Addr), t.TempDir()
		direct := provider.Options{RedisURL: redis.URL, Timeout: timeout}
		f := startFleetWith(t, spec, redis.URL, provider.Options{RedisURL: address.url, Timeout: timeout, SpoolDir: spool, QueueLimit: 100}, direct, direct)

		f.ledger.mu.Lock()
		earlier := slices.Clone(f.ledger.units)
		f.ledger.mu.Unlock()

		// One host is cut off, and spools its writes. Another's plugin is frozen.
		address.lead(testenv.RealRedis(t, "--requirepass", "x").Addr, true)
		f.notice("NOAUTH", f.hosts[0])
		f.evaluateNew(f.hosts[0], "spooled", 500)
		testenv.Eventually(t, "writes are spooled", func() bool {
			files, _ := filepath.Glob(filepath.Join(spool, "*.spool"))
			return len(files) > 0
		})
		frozen := f.hosts[1].plugin.Signal(syscall.SIGSTOP)

		// The ratio is of metrics that the earlier units go on adding to.
		spec.Metrics = slices.Concat(spec.Metrics, []experiment.Metric{
			{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease},
			{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
		})
		// This shows when a host has heard of the edit.
		spec.Overrides = experiment.Overrides{"qa": experiment.Control}
		_, err := f.store.Update(t.Context(), spec)
		testenv.OK(t, err)
		f.phase()

		// Unless it has been replaced by now, the plugin goes on with the metrics that it knew.
		if f.hosts[1].plugin.PID() == frozen {
			_ = syscall.Kill(frozen, syscall.SIGCONT) // it may be ending just now
		}
		address.lead(redis.Addr, true)
		f.recover()
		for _, h := range f.hosts {
			qa := openfeature.NewEvaluationContext("qa", map[string]any{"role": "staff"})
			testenv.Eventually(t, "a host hears of the edit", func() bool { return !h.Client.Boolean(t.Context(), flag, true, qa) })
			h.Flush()
		}
		const crashed = 60
		for i := range crashed {
			u := &unit{id: fmt.Sprint("later", i), home: f.hosts[i%fleetSize]}
			f.evaluate(u.home, u)
			f.ledger.crash(u, u.home)
			u.home.Track("crash", earlier[i%len(earlier)].id, 0) // the metric does not cover these units
		}
		f.finish("metrics join, with a frozen plugin and a spool")

		tally, err := f.store.Tally(t.Context(), flag, 0)
		testenv.OK(t, err)
		r := report.Build(tally)
		if m := r.Metrics[3]; m.Since == nil || m.Control.Sum+m.Treatment.Sum != crashed || m.Units >= r.Metrics[0].Units || m.Units != r.Metrics[4].Units {
			t.Errorf("of %d units, the metric that joined has %+v", r.Metrics[0].Units, m)
		}
	})
}
