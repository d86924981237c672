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

// needsRestartCode is the exit code of a dry run that finds a change which only a restart could make.
const needsRestartCode = 3

func newApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply -f FILE|FOLDER",
		Short: "Start or update the experiments in some files",
		Long: `Start the experiments in the files, and update those that exist. Running providers
follow within a second. If a spec is not valid, or any change would corrupt a
running estimate, nothing is applied.

` + folderHelp + `

An edit of the library never restarts a run. A run takes it if it is live, and
otherwise keeps its own definition; apply says which. Given a folder, apply also
names the experiments under way that it lacks, and leaves them alone.

--dry-run exits with 0 if apply would succeed, with 3 if a change needs a
restart, and with 1 for any other failure.`,
		Example: "  clipsmt apply -f experiments/ --dry-run\n  clipsmt apply -f library.yaml -f checkout.yaml",
		Args:    onlyFileFlags,
	}
	load, format := specFilesFlag(cmd), formatFlag(cmd)
	dryRun := cmd.Flags().Bool("dry-run", false, "show what would change, key by key, and write nothing")
	require(cmd, "file")
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, _ []string) error {
		files, err := load()
		if err != nil {
			return err
		}
		if len(files.Specs) == 0 && !files.HasFolder {
			return onlyLibrary(cmd)
		}
		warnOfDoubts(cmd, files.Specs...)
		steps, refusals, err := stepsFor(ctx, st, files, *dryRun)
		if err != nil || refusals != nil && !*dryRun {
			return errors.Join(err, refusals)
		}
		if slices.ContainsFunc(steps, func(s step) bool { return s.result == created }) {
			warnOfUncheckedEviction(cmd, st)
		}
		warnOfOlderReleases(cmd, st, steps)
		warnOfWhenUnknown(cmd, files.Specs)
		results := applyResults{}
		for _, s := range steps {
			var run experiment.Run
			if run, err = s.take(cmd, st, *dryRun); err != nil {
				err = fmt.Errorf("%s: %w", s.place, err)
				break
			}
			results = append(results, s.applied(run, *dryRun))
		}
		if err != nil && len(results) == 0 {
			return err
		}
		if err == nil && files.HasFolder {
			results = append(results, missingFrom(cmd, st, files, *dryRun)...)
		}
		if err = errors.Join(err, show(cmd, *format, results)); err == nil && refusals != nil {
			return codedError{fmt.Errorf("apply would refuse these, and so change nothing:\n%w", refusals), needsRestartCode}
		}
		return err
	})
	return cmd
}

// A step is what applying one spec comes to.
type step struct {
	spec          experiment.Spec
	place, result string
	// before is the run that the step updates, or the zero Run.
	before experiment.Run
	// refusal says why that run cannot take the spec.
	refusal error
}

// stepsFor returns the steps, all their refusals, and any failure to read a run.
func stepsFor(ctx context.Context, st *store.Store, files experiment.Files, dryRun bool) (steps []step, refusals, err error) {
	for _, spec := range files.Specs {
		s, failure := stepFor(ctx, st, spec)
		if failure == nil && strings.HasPrefix(s.result, "updated") && !dryRun {
			// A guardrail may stop the run here, and the edit is then refused before any step is taken.
			recordDecision(ctx, st, spec.Flag)
			s, failure = stepFor(ctx, st, spec)
		}
		switch s.place = files.Places[spec.Flag]; {
		case failure != nil:
			// If Redis is down, every spec meets the same failure after the same wait.
			return nil, refusals, fmt.Errorf("%s: %w", s.place, failure)
		case s.refusal != nil:
			refusals = errors.Join(refusals, fmt.Errorf("%s: %w", s.place, s.refusal))
		}
		steps = append(steps, s)
	}
	return steps, refusals, nil
}

// stepFor only reads.
func stepFor(ctx context.Context, st *store.Store, spec experiment.Spec) (step, error) {
	head, err := st.Head(ctx, spec.Flag, 0)
	if errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrLost) {
		return step{spec: spec, result: created}, nil
	}
	if err != nil {
		return step{}, err
	}
	changed, refusal := store.CheckUpdate(head.Run, spec)
	s := step{spec: spec, result: unchanged, before: head.Run, refusal: refusal}
	switch {
	case refusal != nil:
		s.result = refused
	case len(changed) > 0:
		s.result = "updated " + strings.Join(changed, ", ")
	}
	return s, nil
}

// take returns the run as the step leaves it. In a dry run that is the run as it is, or as it would start.
func (s step) take(cmd *cobra.Command, st *store.Store, dryRun bool) (experiment.Run, error) {
	if s.result != created && s.result != refused {
		warnOfNewAllocation(cmd, s.before.Spec, s.spec)
	}
	write := st.Update
	switch {
	case dryRun && s.result == created:
		return experiment.Run{Spec: s.spec, Number: 1, State: experiment.Running}, nil
	case dryRun:
		return s.before, nil
	case s.result == created:
		write = st.Create
	}
	run, err := write(cmd.Context(), s.spec)
	if err != nil {
		return run, err
	}
	warnOfOverrides(cmd, st, run, s.before.Spec.OverriddenArms())
	republish(cmd, st, run.Spec.Flag)
	// A guardrail that the edit has added may have stopped the run just now.
	if head, err := st.Head(cmd.Context(), run.Spec.Flag, run.Number); err == nil {
		run = head.Run
	}
	return run, nil
}

func (s step) applied(run experiment.Run, dryRun bool) applied {
	a := applied{status: statusOf(run, s.result), DryRun: dryRun, Owner: s.spec.Owner, Place: s.place, Differences: s.before.Differences(s.spec)}
	if s.refusal != nil {
		a.Refusal = s.refusal.Error()
	}
	return a
}

// missingFrom returns the experiments that are running or paused, and that the files lack.
// The files have been applied whatever happens here, so a failure is only a warning.
func missingFrom(cmd *cobra.Command, st *store.Store, files experiment.Files, dryRun bool) (all applyResults) {
	flags, err := st.Flags(cmd.Context())
	if err != nil {
		warn(cmd, cmd.Flag("file").Value.String(), "could not look for experiments that the folder lacks: "+err.Error())
	}
	for _, flag := range flags {
		if files.Places[flag] != "" {
			continue
		}
		switch head, err := st.Head(cmd.Context(), flag, 0); {
		case errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrLost):
		case err != nil:
			warn(cmd, flag, "is not in the folder, and cannot be read: "+err.Error())
		case head.Run.State != experiment.Stopped:
			all = append(all, applied{status: statusOf(head.Run, missing), DryRun: dryRun, Owner: head.Run.Spec.Owner})
		}
	}
	return all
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
