package store

import "github.com/clipsmt/clipsmt/experiment"

func parseOutcomes(hash, experiment.Spec) experiment.Outcomes { return experiment.Outcomes{} }
