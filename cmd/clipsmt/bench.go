package main

import (
	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/bench"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
)

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench --redis URL",
		Short: "Measure what clipsmt costs on this machine and Redis",
		Long: `Measure evaluations, Track and enrolment beside their baselines, through a real
OpenFeature client and plugin process. It takes over a minute, loads Redis fully
for part of that, and uses about 7 MB a round, under flags of its own. It removes
its keys, and only those, also when it is interrupted.`,
		Args: cobra.NoArgs,
	}
	rounds, format := cmd.Flags().Int("rounds", 9, "turns that each side of a comparison gets, 1 to 100"), formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *rounds < 1 || *rounds > 100 {
			return usagef("--rounds must be 1 to 100")
		}
		url := redisURL(cmd)
		if url == "" {
			return usagef("bench needs a Redis to load: pass --redis URL or set CLIPSMT_REDIS_URL")
		}
		bar := progress.New(cmd.ErrOrStderr(), "measuring", bench.Steps)
		results, err := bench.Run(cmd.Context(), url, *rounds, func() { bar.Add(1) })
		bar.Close()
		if err != nil {
			return err
		}
		return show(cmd, *format, results)
	}
	return cmd
}
