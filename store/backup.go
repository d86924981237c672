package store

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// Backup writes an experiment with all its runs. Under traffic each unit is
// saved as it stands when it is reached, with sums that match those units.
func (s *Store) Backup(ctx context.Context, flag string, w io.Writer) error {
	head, err := s.Head(ctx, flag, 0)
	if err != nil {
		return err
	}
	var version int
	for number := 1; number <= head.Run.Number; number++ {
		snap, err := s.read(ctx, flag, number)
		if err != nil {
			return err
		}
		if version = max(version, snap.Run.Format()); snap.importedRows() > 0 && !snap.Run.Pruned {
			version = max(version, 2) // format 1 has no ids of imported rows
		}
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
		for len(entries) > 0 {
			chunk := entries[:partLength(entries)]
			entries = entries[len(chunk):]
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
	// A restore needs the numbers of buckets before it can place anything.
	first := before.fields
	sizes := []string{unitTree.buckets, first[unitTree.buckets]}
	if before.importedRows() > 0 {
		sizes = append(sizes, idTree.buckets, first[idTree.buckets])
	}
	if err := put("run", sizes); err != nil {
		return err
	}
	found, err := s.backupUnits(ctx, before.Run, before.layout, put)
	if err != nil {
		return err
	}
	// These are read after the units, so that a restore never counts a resent event twice.
	for _, key := range []string{"writers", "seen"} {
		if err := s.backupPages(ctx, before.Run, key, put); err != nil {
			return err
		}
	}
	if before.importedRows() > 0 && !before.Run.Pruned {
		if err := s.backupIDs(ctx, before.Run, put); err != nil {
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
	if after.layout.joinings != before.layout.joinings {
		return ErrOutdated
	}
	for _, key := range after.heldKeys() {
		if err := s.backupPages(ctx, before.Run, key, put); err != nil {
			return err
		}
	}
	// Units and ids of different moments would make a later import miss rows, or repeat them.
	if after.importedRows() != before.importedRows() {
		return errors.New("an import is under way; back up once it has ended")
	}

	segments, health := after.raw["segments"].strings(), after.raw["health"].strings()
	changed := (after.Version != before.Version || !after.exact) && !after.Run.Pruned
	if changed {
		// The stored sums are of another moment than the units that were saved, so those units' own take their place.
		segments, health = segmentRows(after, found.sums), found.clamped.replaceIn(health)
	}
	// Histograms are not read at the same instant as the version, so it cannot show that they match the units.
	if after.Run.Pruned {
		found.histograms = after.histograms
	}
	var stages, audit []string
	for i, stage := range after.tally.Stages {
		sums := after.layout.Row(stage)
		if changed {
			sums = found.sums.row(i)
		}
		stages = append(stages, itoa(i), after.layout.formatStage(stage, sums))
	}
	for i, entry := range after.raw["audit"].strings() {
		audit = append(audit, itoa(i), entry)
	}
	run := after.raw["run"].strings()
	for i := 0; i < len(run); i += 2 {
		if run[i] == unitTree.buckets {
			run[i+1] = first[run[i]]
		}
	}
	for _, key := range []struct {
		name    string
		entries []string
	}{{"stages", stages}, {"segments", segments}, {"histograms", formatHistograms(found.histograms)}, {"health", health}, {"audit", audit}, {"run", run}} {
		if err := put(key.name, key.entries); err != nil {
			return err
		}
	}
	return nil
}

// unitTotals has all that a run's units add up to.
type unitTotals struct {
	sums       sumTable
	clamped    clampTable
	histograms terms.Histograms
}

// backupUnits saves a run's units, and returns what they add up to.
func (s *Store) backupUnits(ctx context.Context, run experiment.Run, l *layout, put func(string, []string) error) (unitTotals, error) {
	found, place := unitTotals{sumTable{layout: l}, clampTable{}, terms.Histograms{}}, s.placer(ctx, run)
	if run.Pruned {
		return found, nil
	}
	var record Record
	var buffer []float64
	for page, err := range s.scan(ctx, run, unitTree) {
		if err != nil {
			return found, err
		}
		for pair := range slices.Chunk(page, 2) {
			if record, buffer, err = l.parseRecord(pair[0], pair[1], run.StartedAt, buffer); err != nil {
				return found, err
			}
			if isEnrolled(pair[1]) {
				found.clamped.observe(l, record)
				found.sums.observe(record)
			}
			if record.events != "" {
				if record, err = place(record); err != nil {
					return found, err
				}
				record.addTo(found.histograms)
			}
		}
		if err := put(unitTree.name, page); err != nil {
			return found, err
		}
	}
	return found, nil
}

func (s *Store) backupIDs(ctx context.Context, run experiment.Run, put func(string, []string) error) error {
	for page, err := range s.scan(ctx, run, idTree) {
		if err == nil {
			err = put(idTree.name, page)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (snap snapshot) importedRows() int64 { return snap.fields.int("ids") }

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

// segmentRows returns the fields and rows of a snapshot's segments, with the totals of the sums that were found.
func segmentRows(snap snapshot, found sumTable) (segments []string) {
	totals := found.segmentTotals(snap.tally.Stages)
	for i, segment := range snap.Segments {
		segments = append(segments, itoa(i), snap.layout.formatRow(totals.row(i), segment.Closed, segment.Allocation, float64(segment.Stage)))
	}
	return segments
}
