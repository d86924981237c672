package main

import (
	"errors"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/ofrepserver"
	"github.com/clipsmt/clipsmt/provider"
)

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve {--flagd-file FILE | --upstream URL}",
		Short: "Let apps in any language take part, over OFREP",
		Long: `Serve flags, with their experiments, by the OpenFeature Remote Evaluation Protocol.
POST /v1/track takes events, and GET /metrics is for Prometheus. Flags are served
even while Redis is down.

POST /v1/batch and /v1/track also take Segment's protocol, from its SDKs, its
webhook destination, or RudderStack's SDKs. Give those CLIPSMT_WRITE_KEY as their
write key or shared secret. It stands in for the token, but only to track.

Credentials for an upstream go in CLIPSMT_UPSTREAM_HEADER, as "Name: value".

` + listenHelp,
		Example: `  clipsmt serve --flagd-file flags.json --redis redis://localhost:6379
  CLIPSMT_UPSTREAM_HEADER="Authorization: Bearer ..." clipsmt serve --upstream https://flags.example.com`,
		Args: cobra.NoArgs,
	}
	var options provider.Options
	flags := cmd.Flags()
	file := flags.String("flagd-file", "", "`FILE` of flagd's flag definitions, followed as it changes")
	upstream := flags.String("upstream", "", "base `URL` of the OFREP service that has the flags")
	cmd.MarkFlagsMutuallyExclusive("flagd-file", "upstream")
	flags.DurationVar(&options.Timeout, "timeout", 100*time.Millisecond, "longest that an evaluation waits for Redis")
	trackTimeout := flags.Duration("track-timeout", 5*time.Second, "longest that a request to track waits for Redis")
	upstreamTimeout := flags.Duration("upstream-timeout", 5*time.Second, "longest wait for the upstream")
	flags.StringVar(&options.SpoolDir, "spool-dir", "", "`folder` for writes that Redis has not taken by shutdown, or that overflow the queue")
	load := specFileFlag(cmd)
	flags.Lookup("file").Usage = "YAML `FILE` of specs to create if their flags have no experiment"
	config := listenFlags(cmd, "127.0.0.1:8016")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		for _, name := range []string{"timeout", "track-timeout", "upstream-timeout"} {
			// The listener cuts an answer off after a minute.
			if d, _ := flags.GetDuration(name); d <= 0 || d > 25*time.Second {
				return usagef("--%s must be above 0 and at most 25s", name)
			}
		}
		if options.Experiments, err = load(); err != nil {
			return err
		}
		options.RedisURL, options.Logger = redisURL(cmd), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		var source ofrepserver.Source
		switch {
		case *file != "":
			if source, err = ofrepserver.FlagdFile(*file, options.Logger); err != nil {
				return err
			}
		case *upstream != "":
			if source, err = ofrepserver.Upstream(*upstream, os.Getenv("CLIPSMT_UPSTREAM_HEADER"), *upstreamTimeout, options.Logger); err != nil {
				return usageError{err}
			}
		default:
			return usagef("serve needs flags: pass --flagd-file FILE or --upstream URL")
		}
		server, err := ofrepserver.Start(cmd.Context(), source, options, *trackTimeout)
		if err != nil {
			return err
		}
		config.Evicted = server.CountEviction
		config.WriteKey, config.WritePaths = secretIn("CLIPSMT_WRITE_KEY"), ofrepserver.TrackingPaths()
		return errors.Join(serveHTTP(cmd, *config, server, server.Ready), server.Close(cmd.Context()))
	}
	return cmd
}
