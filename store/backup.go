package store

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
)

// Backup writes an experiment with all its runs. Under traffic each unit is
// saved as it stands when it is reached, with sums that match those units.
func (s *Store) Backup(ctx context.Context, flag string, w io.Writer) error {
	head, err := s.Head(ctx, flag, 0)
	if err != nil {
		return err
	}
	version := head.Run.Spec.Format()
	for number := 1; number < head.Run.Number; number++ {
		earlier, err := s.Head(ctx, flag, number)
		if err != nil {
			return err
		}
		version = max(version, earlier.Run.Spec.Format())
	}
	zip := gzip.NewWriter(w)
	enc := json.NewEncoder(zip)
	if err := enc.Encode(backupHeader{int64(version), flag, head.Run.Number}); err != nil {
		return err
	}
	for number := 1; number <= head.Run.Number; number++ {
		if err := s.backupRun(ctx, flag, number, enc); err != nil {
			return fmt.Errorf("back up run %d of %q: %w", number, flag, err)
		}
	}
	return zip.Close()
}

func (s *Store) backupRun(ctx context.Context, flag string, number int, enc *json.Encoder) error {
	put := func(key string, entries []string) error {
		for chunk := range slices.Chunk(entries, maxPartEntries) {
			part := backupPart{number, key, make([][]byte, len(chunk))}
			for i, entry := range chunk {
				part.Entries[i] = []byte(entry)
			}
			if err := enc.Encode(part); err != nil {
				return err
			}
		}
		return nil
	}
	before, err := s.read(ctx, flag, number)
	if err != nil {
		return err
	}
	// A restore needs the number of buckets before it can place a unit.
	buckets := before.raw["run"].hash()["buckets"]
	if err := put("run", []string{"buckets", buckets}); err != nil {
		return err
	}
	found, clamped, err := s.backupUnits(ctx, before.Run, put)
	if err != nil {
		return err
	}
	// These are read after the units, so that a restore never counts a resent event twice.
	for _, key := range []string{"writers", "seen"} {
		if err := s.backupPages(ctx, before.Run, key, put); err != nil {
			return err
		}
	}
	after, err := s.readAll(ctx, flag, number)
	if err != nil {
		return err
	}
	if after.Run.Salt != before.Run.Salt || after.Run.Pruned != before.Run.Pruned {
		return fmt.Errorf("%w: it was deleted or pruned meanwhile", gone(before.Run))
	}

	segments, health := after.raw["segments"].strings(), after.raw["health"].strings()
	if (after.Version != before.Version || !after.exact) && !after.Run.Pruned {
		segments = replaceSums(after, found)
		health = clamped.replaceIn(health)
	}
	var stages, audit []string
	for i, stage := range after.tally.Stages {
		stages = append(stages, itoa(i), formatStage(stage))
	}
	for i, entry := range after.raw["audit"].strings() {
		audit = append(audit, itoa(i), entry)
	}
	run := after.raw["run"].strings()
	for i := 0; i < len(run); i += 2 {
		if run[i] == "buckets" {
			run[i+1] = buckets
		}
	}
	for _, key := range []struct {
		name    string
		entries []string
	}{{"stages", stages}, {"segments", segments}, {"health", health}, {"audit", audit}, {"run", run}} {
		if err := put(key.name, key.entries); err != nil {
			return err
		}
	}
	return nil
}

// backupUnits saves a run's units, and returns what they add up to.
func (s *Store) backupUnits(ctx context.Context, run experiment.Run, put func(string, []string) error) (sumTable, clampTable, error) {
	found, clamped := sumTable{metrics: len(run.Spec.Metrics)}, clampTable{}
	if run.Pruned {
		return found, clamped, nil
	}
	var record Record
	asStored := unbounded(run)
	for page, err := range s.scan(ctx, run) {
		if err != nil {
			return found, clamped, err
		}
		for pair := range slices.Chunk(page, 2) {
			if record, err = parseRecord(pair[0], pair[1], asStored, record.Outcomes); err != nil {
				return found, clamped, err
			}
			clamped.observe(run.Spec.Metrics, record.Arm, record.Outcomes)
			for m, total := range record.Outcomes {
				record.Outcomes[m] = run.Spec.Metrics[m].Outcome(total)
			}
			found.observe(record)
		}
		if err := put("u", page); err != nil {
			return found, clamped, err
		}
	}
	return found, clamped, nil
}

func (s *Store) backupPages(ctx context.Context, run experiment.Run, key string, put func(string, []string) error) error {
	for cursor := "0"; ; {
		r, err := s.run(ctx, fieldsScript, run.Spec.Flag, itoa(run.Number), key, cursor)
		if err == nil {
			err = put(key, r.at(1).strings())
		}
		if cursor = r.at(0).string(); err != nil || cursor == "0" {
			return err
		}
	}
}

// replaceSums gives a snapshot's stages the sums that were found, and returns the segments' rows.
func replaceSums(snap snapshot, found sumTable) (segments []string) {
	for i := range snap.tally.Stages {
		snap.tally.Stages[i].Metrics = found.row(i)
	}
	totals := segmentTotals(snap.tally.Stages, snap.Run.Spec)
	for i, segment := range snap.Segments {
		segments = append(segments, itoa(i), formatRow(totals.row(i), segment.Allocation, float64(segment.Stage)))
	}
	return segments
}
