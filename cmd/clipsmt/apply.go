package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

func newApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Start or update the experiments in a file",
		Long: `Start the experiments in a file, and update those that exist. Running providers
follow within a second. If any change would corrupt a running estimate, nothing
in the file is applied.`,
		Example: "  clipsmt apply -f experiments.yaml",
		Args:    cobra.NoArgs,
	}
	load, format := specFileFlag(cmd), formatFlag(cmd)
	require(cmd, "file")
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, _ []string) error {
		specs, err := load()
		if err != nil {
			return err
		}
		warnOfDoubts(cmd, specs...)
		steps := make([]step, len(specs))
		for i, spec := range specs {
			var refusal error
			steps[i], refusal = stepFor(ctx, st, spec)
			err = errors.Join(err, refusal)
		}
		if err != nil {
			return err
		}
		if slices.ContainsFunc(steps, func(s step) bool { return s.result == created }) {
			warnOfUncheckedEviction(cmd, st)
		}
		warnOfOlderReleases(cmd, st, specs, steps)
		warnOfWhenUnknown(cmd, specs)
		var done statuses
		for i, s := range steps {
			run, failure := s.take(ctx, specs[i])
			if err = failure; err != nil {
				break
			}
			warnOfOverrides(cmd, st, run, s.before.Spec.OverriddenArms())
			if s.before.Number == run.Number {
				warnOfNewAllocation(cmd, s.before.Spec, run.Spec)
			}
			republish(cmd, st, run.Spec.Flag)
			done = append(done, statusOf(run, s.result))
		}
		if len(done) == 0 {
			return err
		}
		return errors.Join(err, show(cmd, *format, done))
	})
	return cmd
}

const created = "created"

// A step is what applying one spec comes to.
type step struct {
	take   func(context.Context, experiment.Spec) (experiment.Run, error)
	result string
	// before is the run that the step updates, or the zero Run.
	before experiment.Run
}

func stepFor(ctx context.Context, st *store.Store, spec experiment.Spec) (step, error) {
	head, err := st.Head(ctx, spec.Flag, 0)
	if errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrLost) {
		return step{take: st.Create, result: created}, nil
	}
	if err != nil {
		return step{}, err
	}
	changed, err := store.CheckUpdate(head.Run, spec)
	if len(changed) > 0 {
		// A guardrail may stop the run here, and the edit is then refused before any step is taken.
		recordDecision(ctx, st, spec.Flag)
		if head, err = st.Head(ctx, spec.Flag, 0); err == nil {
			changed, err = store.CheckUpdate(head.Run, spec)
		}
	}
	if len(changed) == 0 {
		return step{st.Update, "unchanged", head.Run}, err
	}
	return step{st.Update, "updated " + strings.Join(changed, ", "), head.Run}, err
}

// warnOfWhenUnknown says once that apply cannot deliver that key, since it is for apps that cannot read Redis.
func warnOfWhenUnknown(cmd *cobra.Command, specs []experiment.Spec) {
	if i := slices.IndexFunc(specs, func(s experiment.Spec) bool { return s.WhenUnknown == experiment.ServeControl }); i >= 0 {
		warn(cmd, specs[i].Flag, "when_unknown is not stored, so it holds only in apps that have the spec in Options.Experiments; give the others a SpoolDir")
	}
}

// warnOfOverrides says where the overrides that are new to a run cannot keep their units out of it.
func warnOfOverrides(cmd *cobra.Command, st *store.Store, run experiment.Run, before map[string]experiment.Arm) {
	spec := run.Spec
	if run.State == experiment.Stopped {
		return
	}
	for _, id := range slices.Sorted(maps.Keys(spec.OverriddenArms())) {
		if _, known := before[id]; known {
			continue
		}
		switch record, enrolled, err := st.Find(cmd.Context(), run, id); {
		case err != nil:
			warn(cmd, spec.Flag, "could not check whether the overridden units are enrolled: "+err.Error())
			return
		case enrolled:
			warn(cmd, spec.Flag, fmt.Sprintf("%q is already enrolled in %s, and stays in the results without its later events; if it is a tester, take it out: %s",
				id, spec.Variants()[record.Arm].Name, display.Command("forget", spec.Flag, idArgument(id))))
		}
	}
}

// warnOfUncheckedEviction is for the commands that start a run, which the store
// refuses under a policy that evicts, but only if the server tells its policy.
func warnOfUncheckedEviction(cmd *cobra.Command, st *store.Store) {
	nodes, _ := st.Nodes(cmd.Context()) // starting the run reports this error
	for _, node := range nodes {
		if node.Info["maxmemory_policy"] == "" {
			warn(cmd, node.Addr, "maxmemory-policy was not checked, since INFO is missing, denied or does not give it; "+
				"make sure that it is noeviction or a volatile- policy, as the others silently drop units")
		}
	}
}

type statuses []status

func (all statuses) String() string {
	lines := make([]string, len(all))
	for i, s := range all {
		lines[i] = s.String()
	}
	return strings.Join(lines, "\n")
}
