package main

import (
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// warnOfNewAllocation says what it costs to change the allocation, or its bounds, while a run is under way.
func warnOfNewAllocation(cmd *cobra.Command, before, after experiment.Spec) {
	if before.Allocation == after.Allocation && before.MinAllocation == after.MinAllocation && before.MaxAllocation == after.MaxAllocation {
		return
	}
	p, share := after.Allocation, "with %s treated"
	if after.Design == neyman.Centered {
		p, share = after.MaxAllocation, "if the allocation goes to its bound of %s"
		if math.Abs(after.MinAllocation-0.5) > math.Abs(p-0.5) {
			p = after.MinAllocation
		}
	}
	warn(cmd, after.Flag, fmt.Sprintf(share+", each new unit adds about %.1f times the variance that it would at an even split, if the arms vary alike",
		display.Percent(p), 1/(4*p*(1-p))))
	if after.Horizon > 0 {
		warn(cmd, after.Flag, "the boundaries of its horizon assumed a steady allocation, so a change lengthens the interval, "+
			"and the run may no longer decide by its horizon; to avoid that, restart it with a horizon planned for the new allocation")
	}
}
