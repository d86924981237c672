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

// cautiousSpecs returns those with "when_unknown: control", as copies that the caller cannot change.
func cautiousSpecs(specs []experiment.Spec) (copies []experiment.Spec, err error) {
	data, err := json.Marshal(slices.DeleteFunc(slices.Clone(specs), func(s experiment.Spec) bool { return s.WhenUnknown != experiment.ServeControl }))
	if err != nil {
		return nil, err
	}
	return copies, json.Unmarshal(data, &copies)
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

// stopWaiting is for a host that must now serve, whether or not Redis has answered.
func (h *host) stopWaiting(log *slog.Logger) {
	h.client.Recall()
	if standIns := h.table.Load().standIns; len(standIns) > 0 {
		log.Warn("clipsmt: the state of these experiments is unknown, so they serve control", "flags", slices.Sorted(maps.Keys(standIns)))
	}
}
