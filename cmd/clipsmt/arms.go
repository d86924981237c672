package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// This file reads and completes the names of arms on a command line.

func treatmentNames(spec experiment.Spec) (names []string) {
	for _, v := range spec.Variants()[experiment.Treatment:] {
		names = append(names, v.Name)
	}
	return names
}

// spelling returns the name that was typed, in whatever case, or else the text as it was typed.
func spelling(typed string, names []string) string {
	if i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, typed) }); i >= 0 {
		return names[i]
	}
	return typed
}

// completeTreatments returns no names if it fails, since a shell has nowhere to show an error.
func completeTreatments(cmd *cobra.Command, flag string) []string {
	st, err := openStore(cmd)
	if err != nil {
		return nil
	}
	defer st.Close() //nolint:errcheck // it was only read
	ctx, cancel := context.WithTimeout(cmd.Context(), time.Second)
	defer cancel()
	head, err := st.Head(ctx, flag, 0)
	if err != nil {
		return nil
	}
	return treatmentNames(head.Run.Spec)
}

// A serving is the value of stop's --serve. It can be checked only against a run.
type serving string

func (s *serving) String() string { return string(*s) }
func (s *serving) Type() string   { return "control|treatment|flag|NAME" }

func (s *serving) Set(typed string) error {
	*s = serving(typed)
	return nil
}

func servingsOf(treatments []string) []string {
	return slices.Concat([]string{string(experiment.ServeControl)}, treatments, []string{string(experiment.ServeFlag)})
}

func serveFlag(cmd *cobra.Command) *serving {
	s := new(serving)
	cmd.Flags().Var(s, "serve", "what the audience gets from now on; NAME is one of several treatments")
	require(cmd, "serve")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("serve", func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		var names []string
		if len(args) > 0 {
			names = completeTreatments(cmd, args[0])
		}
		if names == nil {
			names = []string{string(experiment.ServeTreatment)}
		}
		return servingsOf(names), cobra.ShellCompDirectiveNoFileComp
	}))
	return s
}

// resolve checks the value against a flag's current run. If it names a dropped treatment, drop says so.
func (s *serving) resolve(ctx context.Context, st *store.Store, flag string) (_ experiment.Serve, drop *experiment.Drop, _ error) {
	head, err := st.Head(ctx, flag, 0)
	if err != nil {
		return "", nil, err
	}
	allowed := servingsOf(treatmentNames(head.Run.Spec))
	name := spelling(string(*s), allowed)
	switch {
	case slices.Contains(allowed, name):
		return experiment.Serve(name), display.DropOf(&head.Run, name), nil
	case strings.EqualFold(name, string(experiment.ServeTreatment)):
		return "", nil, usagef("%q has several treatments, so --serve must name one; use one of: %s", flag, strings.Join(allowed, ", "))
	}
	return "", nil, usagef("%q cannot serve %q; use one of: %s", flag, name, strings.Join(allowed, ", "))
}
