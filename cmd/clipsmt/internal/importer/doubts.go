package importer

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
)

// settleDoubts is the last step before the first write or result. A grave doubt stops the
// command, and any other becomes a note. The error has them all, so that whoever
// answers one with --force has seen the rest.
func (j *job) settleDoubts(name, consequence string) error {
	if j.Force || !slices.ContainsFunc(j.doubts, func(d table.Doubt) bool { return d.Grave }) {
		for _, d := range j.doubts {
			j.summary.note(d.String())
		}
		return nil
	}
	var found strings.Builder
	for _, d := range j.doubts {
		place := name
		if d.Line > 0 {
			place = fmt.Sprintf("%s:%d", name, d.Line)
		}
		fmt.Fprintf(&found, "%s: %s; %s\n", place, d.Cause, d.Cure)
	}
	return fmt.Errorf("%s%s; if the file is right as it is, pass --force", &found, consequence)
}
