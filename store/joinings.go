package store

import (
	"errors"
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// A run's field joinings has an entry for each addition of metrics: "METRIC WIDTH STAGE TIME;". Those are the index of the
// first new metric, the number of sums that an arm had until then, and the first stage that they cover. Each call that
// reads or writes records names the joinings that its caller knows, and is refused if the run has others.

// ErrOutdated means that a run has gained metrics since the caller read it. The call has changed nothing.
var ErrOutdated = errors.New("the run's metrics have changed meanwhile; try again")

func formatJoinings(run experiment.Run, table *terms.Table) (field string) {
	for i, j := range run.Joinings {
		field += fmt.Sprintf("%d %d %d %d;", j.Metric, table.Earlier[i].Width, j.Stage, j.At.UnixMilli())
	}
	return field
}

// nextJoining returns the field of a run that is about to gain metrics, less what lua/change.lua adds.
func nextJoining(run experiment.Run) string {
	l := layoutOf(run)
	return fmt.Sprintf("%s%d %d", l.joinings, len(run.Spec.Metrics), l.Width())
}

// parseJoinings takes a run that has its spec.
func parseJoinings(fields hash, run experiment.Run) ([]experiment.Joining, error) {
	field := fields["joinings"]
	if field == "" {
		return nil, nil
	}
	var last experiment.Joining
	for entry := range strings.SplitSeq(strings.TrimSuffix(field, ";"), ";") {
		var j experiment.Joining
		var width, at int64
		_, err := fmt.Sscanf(entry, "%d %d %d %d", &j.Metric, &width, &j.Stage, &at)
		if err != nil || j.Metric <= last.Metric || j.Metric >= len(run.Spec.Metrics) || j.Stage < max(last.Stage, 1) {
			return nil, damaged("list of added metrics", field)
		}
		j.At = instant(at)
		run.Joinings, last = append(run.Joinings, j), j
	}
	if layoutOf(run).joinings != field {
		return nil, damaged("list of added metrics", field)
	}
	return run.Joinings, nil
}
