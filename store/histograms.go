package store

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// This file is the Go side of lua/histograms.lua.

const (
	// cellBytes is the size of a cell of a band, and eventBytes that of an event in a unit's record.
	cellBytes, eventBytes = 6, 3
	// valuesMark comes between a record's totals and its events, if it has any. After a
	// unit's key, it names the field in which a busy unit's older events wait, so that its record stays short.
	valuesMark = ";"
)

// readHistograms returns nothing, at no cost, for a run with no percentile. It uses no script,
// since Redis would then copy every band twice more. So it may be a moment later than the stages.
func (s *Store) readHistograms(ctx context.Context, run experiment.Run, l *layout) (terms.Histograms, error) {
	if l.MostValues() == 0 {
		return nil, nil
	}
	fields, err := s.client.HGetAll(ctx, keyOf(run.Spec.Flag, itoa(run.Number)+":histograms")).Result()
	if err != nil {
		return nil, explain(err)
	}
	h, err := l.parseHistograms(fields)
	if err != nil {
		return nil, fmt.Errorf("experiment %q: %w", run.Spec.Flag, err)
	}
	return h, nil
}

func (l *layout) parseHistograms(fields hash) (terms.Histograms, error) {
	h := make(terms.Histograms, len(fields))
	for field, value := range fields {
		id, ok := l.parseBandID(field)
		cells := make([]float64, id.Cells())
		if !ok || len(cells) == 0 || len(value)%cellBytes != 0 || len(value) > cellBytes*len(cells) {
			return nil, damaged("band of a histogram", field)
		}
		for i := range len(value) / cellBytes {
			cells[i] = float64(bigEndian(value[cellBytes*i:][:cellBytes]))
		}
		h[id] = cells
	}
	return h, nil
}

func (l *layout) parseBandID(field string) (_ terms.BandID, ok bool) {
	var n [4]int
	for i, part := range strings.SplitN(field, ":", len(n)) {
		number, _ := strconv.ParseUint(part, 10, 16) // what is no number fails the comparison below
		n[i] = int(number)
	}
	id := terms.BandID{Metric: n[0], Segment: n[1], Arm: experiment.Arm(n[2]), First: terms.Code(n[3])}
	return id, bandField(id) == field && l.keepsValues(id.Metric) && id.Segment < l.segments && n[2] < l.Arms
}

func bandField(id terms.BandID) string {
	return itoa(id.Metric) + ":" + itoa(id.Segment) + ":" + itoa(int(id.Arm)) + ":" + itoa(int(id.First))
}

func (l *layout) keepsValues(metric int) bool {
	return metric < len(l.Slots)-l.Columns && l.Metric(metric).KeepsValues
}

// formatHistograms returns the fields and values of the hash.
func formatHistograms(h terms.Histograms) (entries []string) {
	for _, id := range h.IDs() {
		var band []byte
		for _, weight := range h[id] {
			band = binary.BigEndian.AppendUint64(band, uint64(weight)<<(64-8*cellBytes))[:len(band)+cellBytes]
		}
		entries = append(entries, bandField(id), string(band))
	}
	return entries
}

// withOlder returns a record that has all of its unit's events. Backups have records in this form, which the scripts take too.
func withOlder(record, older string) string {
	_, _, latest := splitRecord(record)
	if older == "" || latest == "" {
		return record
	}
	return record[:len(record)-len(latest)] + older + latest
}

// joinOlder takes the fields and values of whole buckets, and moves each unit's older events into its record.
func joinOlder(page []string) (joined []string) {
	older := hash{}
	for pair := range slices.Chunk(page, 2) {
		if key, isOlder := strings.CutSuffix(pair[0], valuesMark); isOlder && len(key) == len(experiment.Key{}) {
			older[key] = pair[1]
		} else {
			joined = append(joined, pair...)
		}
	}
	for i := 0; i < len(joined); i += 2 {
		joined[i+1] = withOlder(joined[i+1], older[joined[i]])
	}
	return joined
}

// eventAt returns one of the events that end a record.
func eventAt(events string, offset int) (metric int, _ terms.Code) {
	return int(events[offset]), terms.Code(bigEndian(events[offset+1 : offset+eventBytes]))
}

func (l *layout) soundEvents(events string) bool {
	for i := 0; i+eventBytes <= len(events); i += eventBytes {
		if metric, code := eventAt(events, i); !l.keepsValues(metric) || code > terms.GreatestCode {
			return false
		}
	}
	return len(events)%eventBytes == 0
}

// Values returns those of the unit's events that count for a percentile, given its index among the spec's
// metrics. They are in order of arrival, and have been clamped and rounded to three significant digits.
func (r Record) Values(metric int) (values []float64) {
	for i := 0; i < len(r.events); i += eventBytes {
		if m, code := eventAt(r.events, i); m == metric {
			values = append(values, code.Value())
		}
	}
	return values
}

// addTo adds the unit's events to the histograms. It needs the unit's Segment and Chance.
func (r Record) addTo(h terms.Histograms) {
	for i := 0; i < len(r.events); i += eventBytes {
		metric, code := eventAt(r.events, i)
		h.Observe(terms.Source{Key: r.Key, Segment: r.Segment, Arm: r.Arm, Chance: r.Chance}, metric, code)
	}
}

// compareHistograms checks each band that was not written to during the scan. It names a band's first difference only.
func (v *Verification) compareHistograms(spec experiment.Spec, before, after, found terms.Histograms) {
	all := terms.Histograms{}
	for _, h := range []terms.Histograms{after, found} {
		for id := range h {
			all[id] = make([]float64, id.Cells())
		}
	}
	for _, id := range all.IDs() {
		cellsIn := func(h terms.Histograms) []float64 {
			if h[id] == nil {
				return all[id]
			}
			return h[id]
		}
		stored, recomputed := cellsIn(after), cellsIn(found)
		if !slices.Equal(cellsIn(before), stored) {
			v.Moving = max(v.Moving, 1)
			continue
		}
		for i := range stored {
			if stored[i] != recomputed[i] {
				where := fmt.Sprintf("histogram of segment %q, %s, %s, from %v", spec.SegmentNames()[id.Segment], spec.Variants()[id.Arm].Name, spec.Metrics[id.Metric].Name, id.First.Value())
				v.Differences = append(v.Differences, Difference{where, "weight", stored[i], recomputed[i]})
				break
			}
		}
	}
}
