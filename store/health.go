package store

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// parseHealth reads a run's health hash into its tally. Fields that this
// release does not know are left alone.
func parseHealth(fields hash, t *experiment.Tally) (err error) {
	for b := range neyman.LagBuckets {
		t.Lags.Control[b], t.Lags.Treatment[b] = fields.int("lag:0:"+itoa(b)), fields.int("lag:1:"+itoa(b))
	}
	t.Traffic, t.Outcomes = parseTraffic(fields), parseOutcomes(fields, t.Run.Spec)
	for field := range fields {
		if strings.HasPrefix(field, "busy:") {
			t.BusyAt = append(t.BusyAt, instant(fields.int(field)))
		}
	}
	slices.SortFunc(t.BusyAt, time.Time.Compare)
	if t.Imports, err = parseImports(fields); err != nil {
		return err
	}
	t.Counters, err = parseCounters(fields)
	return err
}

// parseCounters relies on the stored names being the JSON names.
func parseCounters(fields hash) (c experiment.Counters, err error) {
	numbers := make(map[string]int64, len(fields))
	for name := range fields {
		numbers[name] = fields.int(name)
	}
	data, err := json.Marshal(numbers)
	if err != nil {
		return c, err
	}
	err = json.Unmarshal(data, &c)
	return c, err
}
