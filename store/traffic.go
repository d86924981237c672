package store

import "github.com/clipsmt/clipsmt/experiment"

func parseTraffic(hash, experiment.Spec) experiment.Traffic { return experiment.Traffic{} }
