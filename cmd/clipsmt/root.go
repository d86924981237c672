package main

import "github.com/spf13/cobra"

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "clipsmt",
		Short:         "Turn a feature flag into an adaptive experiment",
		Version:       thisBuild().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().String("redis", "", "Redis `URL` (default $CLIPSMT_REDIS_URL)")
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Prepare", newInitCommand(), newValidateCommand(), newPlanCommand(), newSimulateCommand(), newReplayCommand())
	group("Run", newApplyCommand(), newServeCommand(), newImportCommand(), newPauseCommand(), newResumeCommand(), newRampCommand(), newDropCommand(), newStopCommand(), newRestartCommand(), newDeleteCommand())
	group("Read", newListCommand(), newReportCommand(), newExploreCommand(), newWatchCommand(), newInspectCommand(), newExportCommand(), newDashboardCommand())
	group("Operate", newDoctorCommand(), newBenchCommand(), newVerifyCommand(), newBackupCommand(), newRestoreCommand(), newAbandonCommand(), newForgetCommand(), newPruneCommand())
	root.AddCommand(newVersionCommand())
	return root
}
