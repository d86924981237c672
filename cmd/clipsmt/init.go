package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/scaffold"
	"github.com/clipsmt/clipsmt/experiment"
)

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init --from flagd|launchdarkly FILE --flag KEY --event NAME",
		Short: "Write a spec from a flag's definition",
		Long: `Write a commented spec for a flag in FILE, and say who will be in the audience.
FILE is JSON or YAML: flagd's flag definitions, or LaunchDarkly's file data.

Control is false, or else flagd's default variant or LaunchDarkly's off variation.
Of more than two values, a variant named control comes first. Every other value
is a treatment, up to 7, unless --treatment names one or --treatments some.

The spec's aim is a gain in the event's rate. For a change that need only do no
harm, give --aim no_harm, and as --margin the fall that is acceptable. The spec is
then a guarded rollout: it ramps, watches errors, and ships or reverts by itself.`,
		Example: `  clipsmt init --from flagd flags.json --flag new-checkout --event purchase --out experiment.yaml
  clipsmt init --from flagd flags.json --flag new-cache --event purchase --aim no_harm --margin 10%
  clipsmt init --from launchdarkly flags.json --flag banner --event click --control blue --treatments green,red`,
		Args: arguments("FILE"),
	}
	var r scaffold.Request
	from := choiceFlag(cmd, "from", "", "the platform whose format FILE has", "flagd", "launchdarkly")
	flags := cmd.Flags()
	flags.StringVar(&r.Flag, "flag", "", "the flag's `KEY`")
	flags.StringVar(&r.Event, "event", "", "the `NAME` of the tracked event that counts as a conversion")
	flags.StringVar(&r.Control, "control", "", "the control's `variant`, by name or value")
	treatment := flags.StringArray("treatment", nil, "the one treatment's `variant`, by name or value")
	flags.StringSliceVar(&r.Treatments, "treatments", nil, "the treatments' `variants`, with commas between them (default: all but control)")
	cmd.MarkFlagsMutuallyExclusive("treatment", "treatments")
	aim := choiceFlag(cmd, "aim", string(experiment.Gain), "what the treatment must show", string(experiment.Gain), string(experiment.NoHarm))
	flags.StringVar(&r.Margin, "margin", "", "with --aim no_harm, the `HARM` that is acceptable: 10% of control's rate, or 0.2pp")
	flags.StringVar(&r.ErrorEvent, "error-event", scaffold.DefaultErrorEvent, "with --aim no_harm, the `NAME` of the tracked event that counts as an error")
	flags.TextVar(&r.Window, "window", scaffold.DefaultWindow, "the `TIME` after enrolment for which that event counts")
	flags.Int64Var(&r.Horizon, "horizon", 0, "the `units` by which there is a decision, from clipsmt plan (default: for a 5% rate and a 10% lift or margin)")
	set := flags.String("flag-set", "", "the flag's flagSetId `NAME`, if flagd's flag sets define it differently")
	out := flags.StringP("out", "o", "-", "new `FILE` to write, or - for standard output")
	require(cmd, "from", "flag", "event")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r.From, r.Path, r.Aim = *from, args[0], experiment.Aim(*aim)
		switch {
		case flags.Changed("horizon") && r.Horizon < 1:
			return usagef("--horizon must be above 0")
		case r.Window < experiment.Duration(time.Second):
			return usagef("--window must be at least 1s")
		case r.Aim != experiment.NoHarm && flags.Changed("margin"):
			return usagef("--margin needs --aim no_harm; for a gain, the metric must be better to ship")
		case r.Aim != experiment.NoHarm && flags.Changed("error-event"):
			return usagef("--error-event needs --aim no_harm")
		case r.Aim == experiment.NoHarm && r.Event == r.ErrorEvent:
			return usagef("--event is one that should not become rarer, such as a purchase, so it cannot also be the --error-event")
		case r.Aim == experiment.NoHarm:
			if err := checkRateMargin(r.Margin); err != nil {
				return err
			}
		}
		if n := len(*treatment); n > 1 {
			fmt.Fprintln(cmd.ErrOrStderr(), "Warning: only the last --treatment counts. To test several, list them with --treatments.")
		}
		if n := len(*treatment); n > 0 && (*treatment)[n-1] != "" {
			r.Treatments = (*treatment)[n-1:]
		}
		if flags.Changed("flag-set") {
			if r.From != "flagd" {
				return usagef("--flag-set is only for --from flagd")
			}
			r.FlagSet = set
		}
		draft, err := scaffold.Write(r)
		if errors.As(err, new(scaffold.ArmsError)) {
			return usageError{err}
		}
		if err != nil {
			return err
		}
		for _, warning := range draft.Warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), "Warning:", warning)
		}
		if *out == "-" {
			_, err = cmd.OutOrStdout().Write(draft.YAML) // it begins with the audience
			return err
		}
		if err := writeNew(*out, draft.YAML); err != nil {
			return err
		}
		check := "Read it"
		if r.Horizon == 0 {
			check += ", set its horizon with clipsmt plan"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n\nWrote %s. %s, then start the experiment with clipsmt apply.\n", strings.Join(draft.Audience, "\n"), *out, check)
		return err
	}
	return cmd
}

// checkRateMargin checks the margin of a rate that should not fall.
func checkRateMargin(text string) error {
	if text == "" {
		return usagef("--aim no_harm needs --margin, the harm that is acceptable: a share of control's rate, such as 10%%, or an amount, such as 0.2pp")
	}
	margin, err := experiment.ParseMargin(text)
	switch size := margin.Absolute + margin.Relative; {
	case err != nil:
		return usagef("--margin: %v", err)
	case size <= 0:
		return usagef("--margin must be above 0: it is the size of the fall that is acceptable")
	case size >= 1:
		return usagef("--margin %s would accept any fall in a rate; give a share of control's rate, such as 10%%, or an amount, such as 0.2pp", text)
	}
	return nil
}

// writeNew never replaces a file, and leaves none behind if it fails.
func writeNew(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; remove it, or choose another --out", path)
	}
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
