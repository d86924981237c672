package provider

import (
	"encoding/json"
	"log/slog"
	"maps"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// This file is about what a host serves before it has heard from Redis.

// cautiousSpecs returns the specs with "when_unknown: control". They are deep copies,
// made through JSON, because the caller may change its own after New returns.
func cautiousSpecs(specs []experiment.Spec) ([]experiment.Spec, error) {
	cautious := slices.DeleteFunc(slices.Clone(specs), func(s experiment.Spec) bool { return s.WhenUnknown != experiment.ServeControl })
	data, err := json.Marshal(cautious)
	if err != nil {
		return nil, err
	}
	var copies []experiment.Spec
	err = json.Unmarshal(data, &copies)
	return copies, err
}

// newStandIns returns a stopped run for each spec, by flag. It has the number 0
// and no queue, which is enough because a stopped run writes nothing.
func newStandIns(specs []experiment.Spec) map[string]*liveRun {
	standIns := map[string]*liveRun{}
	for _, spec := range specs {
		stopped := experiment.Run{Spec: spec.WithDefaults(), State: experiment.Stopped, Serve: experiment.ServeControl}
		standIns[spec.Flag] = newLiveRun(&plugin.Run{Run: stopped}, nil)
	}
	return standIns
}

// stopWaiting ends the wait for Redis at the start. If Redis has not answered, the host
// serves the runs that it saved in SpoolDir, or else its stand-ins.
func (h *host) stopWaiting(log *slog.Logger) {
	h.client.Recall()
	if standIns := h.table.Load().standIns; len(standIns) > 0 {
		log.Warn("clipsmt: the state of these experiments is unknown, so they serve control", "flags", slices.Sorted(maps.Keys(standIns)))
	}
}
