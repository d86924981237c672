package explore

import (
	"cmp"
	"fmt"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// spreadAlpha is the chance of a warning about an attribute that the treatment cannot have changed.
const spreadAlpha = 0.001

// checkSpread warns of the group that is most unevenly spread between control and each treatment, if that is
// beyond chance. It compares the arms within each stage, so neither a moving allocation nor drift can cause it.
func (s *sums) checkSpread(split *Split, groups []part, whole part) (warnings []report.Warning) {
	limit := neyman.FixedInterval(0, 1, spreadAlpha/float64(len(groups)*(s.table.Arms-1)))[1]
	for arm := experiment.Treatment; int(arm) < s.table.Arms; arm++ {
		worst, furthest := 0, 0.0
		for i, group := range groups {
			if z := s.surplus(group, whole, arm); math.Abs(z) > math.Abs(furthest) {
				worst, furthest = i, z
			}
		}
		if math.Abs(furthest) <= limit {
			continue
		}
		direction := "more"
		if furthest < 0 {
			direction = "fewer"
		}
		warnings = append(warnings, report.Warning{
			Code: "uneven_groups", Treatment: s.variant(arm), Spoils: true,
			Message: fmt.Sprintf("The group %s has %s of its units in %s than chance allows, by %.1f standard deviations. The treatment may have changed %s, and then the results by group are biased.",
				split.Groups[worst].Name, direction, cmp.Or(s.variant(arm), "treatment"), math.Abs(furthest), split.By),
			Cure: "Group units only by what they were before they enrolled, and list all of them. The results over all units are not affected.",
		})
	}
	return warnings
}

// surplus returns by how many standard deviations a group has more than its share of a treatment's units.
func (s *sums) surplus(group, whole part, treatment experiment.Arm) float64 {
	var balance neyman.Balance
	for stage := range whole.rows {
		// Being in the group is a covariate of 1 or 0.
		of := func(arm experiment.Arm) neyman.Sums {
			members := float64(s.count(group, stage, arm))
			return neyman.Sums{N: s.count(whole, stage, arm), X: members, XX: members}
		}
		balance.Add(neyman.Arms{Control: of(experiment.Control), Treatment: of(treatment)})
	}
	return balance.Z()
}
