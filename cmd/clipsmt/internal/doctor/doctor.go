// Package doctor checks a deployment, and says how to cure what it finds. It
// changes nothing in Redis.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// Examine runs every check. An empty path finds the plugin as a provider would.
func Examine(ctx context.Context, st *store.Store, pluginPath string) Findings {
	return append(Findings{checkPlugin(ctx, pluginPath)}, checkRedis(ctx, st)...)
}

// checkPlugin gives the plugin no Redis URL, since with one it would publish reports.
func checkPlugin(ctx context.Context, path string) Finding {
	config, err := plugin.Config{Path: path, Logger: slog.New(slog.DiscardHandler)}.Resolve()
	if err == nil {
		client := plugin.Start(config)
		select {
		case <-client.Started():
			err = client.Err()
		case <-ctx.Done():
			err = ctx.Err()
		}
		err = errors.Join(err, client.Close(ctx))
	}
	f := Finding{Check: "plugin", Subject: config.Path}
	if err != nil {
		return f.failure(firstLine(err), "Pass --plugin an executable clipsmt for this system, or an app whose main begins with server.RunIfPlugin().")
	}
	return f.ok("it starts, and completes the handshake")
}

// firstLine leaves out go-plugin's long list of guesses.
func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}

func checkRedis(ctx context.Context, st *store.Store) Findings {
	connection := Finding{Check: "connection"}
	flags, err := st.Flags(ctx)
	if err != nil {
		return Findings{connection.failure(err.Error(), "Check that Redis runs and can be reached, and the URL against the forms in docs/operations.md.")}
	}
	var findings Findings
	nodes, err := st.Nodes(ctx)
	if err != nil {
		findings = append(findings, connection.failure(err.Error(), "Check that every primary is up."))
	}
	for _, node := range nodes {
		findings = append(findings, checkNode(node)...)
	}
	// Each Cluster node has its own settings and ACLs, so every flag is tried.
	probes := flags
	if len(probes) == 0 {
		probes = []string{"any-flag"}
	}
	scripts := checkScripts(ctx, st, probes)
	findings = append(findings, scripts, checkPermissions(ctx, st, probes))
	if scripts.Status == Failure {
		return findings // every experiment would seem damaged
	}
	for _, flag := range flags {
		findings = append(findings, checkExperiment(ctx, st, flag)...)
	}
	return append(findings, checkReleases(ctx, st, flags)...)
}

// checkReleases finds nothing unless an earlier release is in use, and would refuse a run that is live.
func checkReleases(ctx context.Context, st *store.Store, flags []string) (findings Findings) {
	format, used, _ := st.OlderRelease(ctx) // the other checks report this error
	if used == "" {
		return nil
	}
	for _, flag := range flags {
		if head, err := st.Head(ctx, flag, 0); err == nil && head.Run.Format() > format && head.Run.State != experiment.Stopped {
			findings = append(findings, Finding{Check: "releases", Subject: flag}.warning(
				fmt.Sprintf("run %d has stored format %d, and %s has written to %q", head.Run.Number, head.Run.Format(), display.Release(format), used),
				"Upgrade any app or plugin that still has that release. It refuses this run, and gives everyone the flag's own answer."))
		}
	}
	return findings
}

func checkScripts(ctx context.Context, st *store.Store, flags []string) Finding {
	f := Finding{Check: "scripts"}
	for _, flag := range flags {
		switch err := st.CheckUndeclaredKeys(ctx, flag); {
		case errors.Is(err, store.ErrUndeclaredKeys):
			return f.failure(err.Error(),
				"clipsmt's scripts need such keys. On Dragonfly, set --default_lua_flags=allow-undeclared-keys. Otherwise use Redis or Valkey.")
		case err != nil:
			return f.warning("undeclared keys could not be tried: "+err.Error(), "Cure the failures, and run clipsmt doctor again.")
		}
	}
	return f.ok("they may use keys that they do not declare")
}

func checkPermissions(ctx context.Context, st *store.Store, flags []string) Finding {
	f := Finding{Check: "permissions"}
	_, err := st.Revision(ctx)
	for _, flag := range flags {
		if err == nil {
			err = st.CheckPermissions(ctx, flag)
		}
	}
	if err != nil {
		return f.failure(err.Error(), "Give the apps' user the plugin's ACL from docs/operations.md. An analyst's user is meant to fail this check.")
	}
	return f.ok("this user may run all that writing needs")
}

func checkExperiment(ctx context.Context, st *store.Store, flag string) (findings Findings) {
	f := Finding{Check: "experiment", Subject: flag}
	lost, _ := st.Lost(ctx, flag) // Tally fails for the same reasons
	for _, t := range lost {
		findings = append(findings, f.failure(fmt.Sprintf("Redis has lost run %d, and hosts keep its writes", t.Run.Number),
			"Run clipsmt restore with its latest backup, or clipsmt abandon if it is not coming back."))
	}
	tally, err := st.Tally(ctx, flag, 0)
	switch {
	case errors.Is(err, store.ErrLost):
		return findings
	case errors.Is(err, store.ErrNotFound):
		return append(findings, f.warning(err.Error(), "It is listed, so a command was interrupted or Redis has lost keys. Apply or restore it again."))
	case errors.Is(err, store.ErrNewerFormat):
		return append(findings, f.failure(err.Error(), "Upgrade clipsmt, here and in every app."))
	case err != nil:
		return append(findings, f.failure(err.Error(), "If Redis is otherwise well, delete the experiment and restore a backup."))
	}
	r := report.Build(tally)
	if r.Harm != nil {
		findings = append(findings, f.warning(r.Harm.Summary(), "Mend the treatment, and then run clipsmt restart."))
	}
	for _, drop := range tally.Run.Drops {
		if drop.Harm != nil && r.State != experiment.Stopped {
			findings = append(findings, f.warning(display.Drop(drop), "Take its value out of the flag's rules, since a host that starts while Redis is down may serve it."))
		}
	}
	if r.State == experiment.Stopped && r.Serve == experiment.ServeControl {
		findings = append(findings, f.warning(fmt.Sprintf("run %d is stopped, serving control, and the flag may still give the treatment", r.Run), r.Handover()))
	}
	for _, w := range r.Health.Warnings {
		if w.Code == "sample_ratio" {
			findings = append(findings, f.failure(w.Message, "Do not trust this run. Run clipsmt verify, cure any other finding, and restart it."))
		} else {
			findings = append(findings, f.warning(w.Message, w.Cure))
		}
	}
	if len(findings) == 0 {
		return Findings{f.ok(fmt.Sprintf("run %d is %s, with %s", r.Run, r.State, display.Units(r.Units.Total())))}
	}
	return findings
}
