package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// beyond says what apps that know only up to some format would do with a step's
// spec, unless they would obey it or did not obey the run before the step either.
func (s step) beyond(format int) string {
	spec := s.before.Adopted(s.spec)
	switch {
	case spec.Format() > format && (s.result == created || s.before.Format() <= format):
		return fmt.Sprintf("refuse a run of stored format %d, and enrol nobody in it", spec.Format())
	case format == 1 && spec.Format() == 1 && len(s.before.Spec.Overrides) == 0 && len(spec.Overrides) > 0:
		return "ignore overrides, and enrol those units like any others"
	}
	return ""
}

// beyondAll returns the flags of the steps that such apps would not obey, and what they would do instead.
func beyondAll(format int, steps []step) (flags, effects []string) {
	for _, s := range steps {
		if effect := s.beyond(format); effect != "" {
			if flags = append(flags, s.spec.Flag); !slices.Contains(effects, effect) {
				effects = append(effects, effect)
			}
		}
	}
	return flags, effects
}

// warnOfOlderReleases warns once of all the steps, and only if a release that would not obey one has used this Redis.
func warnOfOlderReleases(cmd *cobra.Command, st *store.Store, steps []step) {
	if flags, _ := beyondAll(store.Format, steps); flags == nil {
		return // every release obeys these, so spare the search through all experiments
	}
	format, used, _ := st.OlderRelease(cmd.Context()) // the steps report this error
	flags, effects := beyondAll(format, steps)
	if used == "" || flags == nil {
		return
	}
	subject := flags[0]
	if len(flags) > 1 {
		subject += fmt.Sprintf(" and %d more", len(flags)-1)
	}
	warn(cmd, subject, fmt.Sprintf("%s has written to %q; any apps or plugins that still have it need this release or a later one, since they %s",
		display.Release(format), used, strings.Join(effects, "; and they ")))
}
