package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/watch"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// decisionCodes are the exit codes of watch --until decision, apart from ship's 0.
var decisionCodes = map[report.Action]int{report.Revert: 3, report.NoGain: 4, report.Review: 5}

func newWatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch [FLAG]",
		Short: "Print each change to the experiments, and post it to a webhook",
		Long: `Print a notice whenever a run starts, ramps, is warned, drops a treatment, decides
or stops. While no app is running, also keep the reports current, step the ramps
and carry out auto. It goes on through any outage of Redis or of the webhook.

With CLIPSMT_WEBHOOK_URL it posts each notice there, as JSON that Slack accepts:
in order, and at least once. CLIPSMT_WEBHOOK_SECRET signs it by Standard Webhooks.
Redis keeps the webhook's place, so watch may be restarted, or run twice.

With --until decision it exits with 0 for ship, 3 for revert, 4 for no_gain and 5
for review. If the run is missing, or ends with no decision, it exits with 1.`,
		Example: `  clipsmt watch
  CLIPSMT_WEBHOOK_URL=https://hooks.slack.com/services/... clipsmt watch
  clipsmt watch new-checkout --until decision && ./promote`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeFlag,
	}
	until := choiceFlag(cmd, "until", "", "exit once FLAG's current run has this", "decision")
	var since experiment.Duration
	cmd.Flags().TextVar(&since, "since", experiment.Duration(time.Hour), "begin with the notices of this much past `TIME`; a webhook that has a place goes on from there")
	timeout := cmd.Flags().Duration("webhook-timeout", 15*time.Second, "the `TIME` that the webhook has to answer")
	format := formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) (err error) {
		c := watch.Config{Store: st, Flag: strings.Join(args, ""), Since: time.Duration(since), Out: cmd.OutOrStdout(), Log: cmd.ErrOrStderr(), JSON: *format == "json"}
		switch {
		case len(args) > 0 && c.Flag == "":
			return usagef("FLAG is empty; leave it out to watch every experiment")
		case *until != "" && c.Flag == "":
			return usagef("--until decision needs FLAG")
		case since < 0:
			return usagef("--since must not be negative")
		case *timeout <= 0 || *timeout > 10*time.Minute:
			return usagef("--webhook-timeout must be above 0, and at most 10m")
		}
		if c.Webhook, err = webhookFromEnvironment(*timeout); err != nil {
			return usageError{err}
		}
		if *until == "" {
			return watch.Run(ctx, c)
		}
		d, err := watch.UntilDecision(ctx, c)
		switch {
		case err != nil:
			return err
		case d.Action != report.Ship:
			return codedError{errors.New(d.Text), decisionCodes[d.Action]}
		}
		fmt.Fprintln(c.Log, "clipsmt:", d.Text)
		return nil
	})
	return cmd
}

// webhookFromEnvironment returns nil if there is none. It has no flag, since other users of a machine can see those.
func webhookFromEnvironment(timeout time.Duration) (*watch.Webhook, error) {
	// A secret read from a file often ends in a newline.
	url, secret := strings.TrimSpace(os.Getenv("CLIPSMT_WEBHOOK_URL")), strings.TrimSpace(os.Getenv("CLIPSMT_WEBHOOK_SECRET"))
	switch {
	case url != "":
		return watch.NewWebhook(url, secret, timeout)
	case secret != "":
		return nil, errors.New("CLIPSMT_WEBHOOK_SECRET is set, but CLIPSMT_WEBHOOK_URL is not")
	}
	return nil, nil
}
