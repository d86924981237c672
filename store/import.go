package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Row is an event from a file. It is history or an outcome, never both.
type Row struct {
	// Key is its unit's. A unit's rows with one ID count once, for the life of the run.
	Key, ID experiment.Key
	// Columns has bit i set if it adds to the spec's column i, which must be history.
	Columns uint16
	// Metrics has bit i set if it adds to the spec's metric i. The caller judges its time.
	// LaterMetrics goes on from there, with bit i for metric 8+i.
	Metrics      uint8
	LaterMetrics uint16
	Value        float64
	// Values, unless nil, has the value that each of the spec's metrics takes, and a history of it too.
	Values *[experiment.MetricLimit]float64
}

// metrics has a bit for each metric that the row adds to.
func (r Row) metrics() uint32 { return uint32(r.Metrics) | uint32(r.LaterMetrics)<<8 }

// A Prospect is what importing a row would meet.
type Prospect struct {
	// Unit is nil if it is not enrolled. It has no Segment or Allocation.
	Unit *Record
	// Columns has its values, of which only history is known before it enrols. It is nil for a stranger.
	Columns []float64
	// Counted says that the row has been imported, or lately tracked with its ID.
	// Changed says that it was imported with another value. It misses 1 in 256 of those.
	Counted, Changed bool
}

// Prospects returns one for each row, and changes nothing. It is quickest if each unit's rows are together.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Prospects(ctx context.Context, run experiment.Run, rows []Row) ([]Prospect, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	l := layoutOf(run)
	args := append(make([]string, 0, 3+len(rows)), itoa(run.Number), run.Salt, l.joinings)
	for _, row := range rows {
		name := row.name()
		if row.metrics() != 0 {
			name += "t"
		}
		args = append(args, name)
	}
	r, err := s.run(ctx, peekScript, run.Spec.Flag, args...)
	if err != nil || r.len() == 0 {
		return nil, cmp.Or(err, prunedOrGone(run))
	}
	found := make([]Prospect, len(rows))
	for i, row := range rows {
		found[i].Counted, found[i].Changed = r.at(2*i).int() > 0, r.at(2*i).int() == 2
		if value := r.at(2*i + 1).string(); value != "" {
			record, _, err := l.parseRecord(string(row.Key[:]), value, run.StartedAt, nil)
			if err != nil {
				return nil, err
			}
			if found[i].Columns = record.Covariates; isEnrolled(value) {
				found[i].Unit = &record
			}
		} else if i > 0 && row.Key == rows[i-1].Key {
			found[i].Unit, found[i].Columns = found[i-1].Unit, found[i-1].Columns
		}
	}
	return found, nil
}

// name is how the scripts know a row: its unit's key, its id, and a byte that tells most other values from its own.
func (r Row) name() string {
	check := sha256.Sum256(binary.BigEndian.AppendUint64(r.ID[:], math.Float64bits(r.Value)))
	return string(r.Key[:]) + string(r.ID[:]) + string(check[:1])
}

// Import counts rows in one step, so a few hundred are enough at a time. It reports
// which counted: not those that have before, nor an outcome if its unit is not enrolled.
// History is kept for a unit that has yet to enrol. It takes outcomes on a stopped run
// too, so that an import which a stop has overtaken can finish.
//
// Redis grows its buckets evenly, so a long series of calls must not go in the order of the keys.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Import(ctx context.Context, run experiment.Run, rows []Row) (counted []bool, err error) {
	if len(rows) == 0 {
		return nil, nil
	}
	l := layoutOf(run)
	args, err := l.args(run)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		slots, value, ok := l.slotsOf(row)
		if !ok {
			// A script that fails midway is not rolled back.
			return nil, fmt.Errorf("a row needs a finite value, and either columns of history or metrics that are no ratio: %+v", row)
		}
		args = append(args, row.name(), string(slots), value)
	}
	r, err := s.run(ctx, importScript, run.Spec.Flag, args...)
	if err != nil || r.len() == 0 {
		return nil, cmp.Or(err, prunedOrGone(run))
	}
	counted = make([]bool, len(rows))
	for i := range counted {
		counted[i] = r.at(i).int() == 1
	}
	return counted, nil
}

// slotsOf returns the Index of each slot that a row adds to, and its value as lua/slots.lua takes it.
func (l *layout) slotsOf(row Row) (slots []byte, value string, ok bool) {
	values := []float64{row.Value}
	if row.Values != nil {
		values = nil
	}
	for i, slot := range l.Slots {
		history := slot.Metric < 0 && !slot.Attribute && row.Columns>>i&1 == 1
		if !history && (slot.Metric < 0 || !slot.TakesEvents() || row.metrics()>>slot.Metric&1 == 0) {
			continue
		}
		if slots = append(slots, byte(slot.Index)); row.Values != nil {
			values = append(values, row.Values[slot.Source])
		}
	}
	var texts []string
	for _, v := range values {
		if texts = append(texts, ftoa(v)); math.IsNaN(v) || math.IsInf(v, 0) {
			return nil, "", false
		}
	}
	asked := bits.OnesCount16(row.Columns) + bits.OnesCount32(row.metrics())
	return slots, strings.Join(texts, ","), len(slots) == asked && (row.Columns == 0) != (row.metrics() == 0)
}

func prunedOrGone(run experiment.Run) error {
	return fmt.Errorf("unit records of %w: the run was pruned or deleted", gone(run))
}

// RecordImport keeps the state of an import for reports, in place of any earlier
// one of that file and event. A detail other than "" goes into the audit trail.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) RecordImport(ctx context.Context, run experiment.Run, i experiment.Import, detail string) error {
	data, err := json.Marshal(i)
	if err != nil {
		return err
	}
	if detail != "" {
		detail = "import " + detail
	}
	r, err := s.run(ctx, importedScript, run.Spec.Flag, itoa(run.Number), run.Salt, importField+i.File+":"+i.Event, string(data), detail)
	if err == nil && r.int() == 0 {
		err = gone(run)
	}
	return err
}

// importField begins the fields of a run's health that describe imports.
const importField = "import:"

func parseImports(health hash) (imports []experiment.Import, err error) {
	for field, value := range health {
		if !strings.HasPrefix(field, importField) {
			continue
		}
		var i experiment.Import
		if json.Unmarshal([]byte(value), &i) != nil {
			return nil, damaged("record of an import", value)
		}
		imports = append(imports, i)
	}
	slices.SortFunc(imports, func(a, b experiment.Import) int {
		return cmp.Or(a.At.Compare(b.At), cmp.Compare(a.File, b.File), cmp.Compare(a.Event, b.Event))
	})
	return imports, nil
}
