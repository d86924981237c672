package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/internal/dashboard"
	"github.com/clipsmt/clipsmt/store"
)

func newDashboardCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dashboard",
		Short: "Watch every experiment in a browser",
		Long: `Serve a read-only page that lists the experiments and shows each one's results as
they come in. It starts, and says so on the page, even while Redis is down.

` + listenHelp,
		Example: `  clipsmt dashboard --redis redis://localhost:6379
  CLIPSMT_TOKEN=... clipsmt dashboard --listen :8443 --tls-cert cert.pem --tls-key key.pem`,
		Args: cobra.NoArgs,
	}
	listener := listenFlags(cmd, "127.0.0.1:8090")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		url := redisURL(cmd)
		if url == "" {
			return usagef("give the URL of the Redis that holds the experiments, with --redis or CLIPSMT_REDIS_URL")
		}
		db, err := store.Open(url)
		if err != nil {
			return usageError{err}
		}
		return errors.Join(listener.serve(cmd, dashboard.New(db), db.Ping), db.Close())
	}
	return cmd
}
