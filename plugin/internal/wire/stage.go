package wire

import "github.com/clipsmt/clipsmt/experiment"

// ClosedArms returns the treatments that get no units in the stage.
func (s *OpenStage) ClosedArms() experiment.ArmSet { return experiment.ArmSet(s.GetClosed()) }

// AssignsLike reports whether two stages give every unit the same arm.
func (s *OpenStage) AssignsLike(other *OpenStage) bool {
	return s.GetAllocation() == other.GetAllocation() && s.GetClosed() == other.GetClosed()
}
