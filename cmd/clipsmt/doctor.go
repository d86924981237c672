package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/doctor"
	"github.com/clipsmt/clipsmt/store"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the plugin, Redis and each experiment, and say how to cure them",
		Long: `Check the plugin's handshake; Redis's version, scripting, permissions,
persistence, eviction policy, memory and replicas; and each experiment's health.
Use the URL that your apps use. Nothing in Redis changes. A failure exits with 1,
and warnings alone with 0.`,
		Args: cobra.NoArgs,
	}
	path, format := cmd.Flags().String("plugin", "", "`PATH` of the plugin that your apps start (default: this program)"), formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, _ []string) error {
		findings := doctor.Examine(ctx, st, *path)
		if err := show(cmd, *format, findings); err != nil || findings.Count(doctor.Failure) == 0 {
			return err
		}
		return fmt.Errorf("%d of %d checks failed", findings.Count(doctor.Failure), len(findings))
	})
	return cmd
}
