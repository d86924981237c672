package store

import (
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// parseTraffic reads the fields that are named host:TOPIC:NAME.
func parseTraffic(fields hash) (t experiment.Traffic) {
	for field := range fields {
		if rest, ok := strings.CutPrefix(field, "host:"); ok {
			if t == nil {
				t = experiment.Traffic{}
			}
			topic, name, _ := strings.Cut(rest, ":")
			t[experiment.Sighting{Topic: experiment.Topic(topic), Name: name}] = fields.int(field)
		}
	}
	return t
}
