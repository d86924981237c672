package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/dashboard"
	"github.com/clipsmt/clipsmt/store"
)

func newDashboardCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dashboard",
		Short: "Watch every experiment in a browser",
		Long: `Serve a read-only page that lists the experiments and shows each one's results as
they come in. It starts, and says so on the page, even while Redis is down.

For programs, GET /v1/experiments lists the experiments as JSON, and
GET /v1/experiments/FLAG gives one's report, as clipsmt report --format json does.

` + listenHelp,
		Example: `  clipsmt dashboard --redis redis://localhost:6379
  CLIPSMT_TOKEN=... clipsmt dashboard --listen :8443 --tls-cert cert.pem --tls-key key.pem`,
		Args: cobra.NoArgs,
	}
	config := listenFlags(cmd, "127.0.0.1:8090")
	config.JSONUnder = dashboard.JSONUnder
	cmd.RunE = withStore(func(_ context.Context, st *store.Store, _ []string) error {
		// Not PING, which an analyst's ACL does not allow.
		ready := func(ctx context.Context) error {
			_, err := st.Revision(ctx)
			return err
		}
		return serveHTTP(cmd, *config, dashboard.New(st), ready)
	})
	return cmd
}
