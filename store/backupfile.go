package store

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// A backup is gzipped lines of JSON: a backupHeader, then backupParts.
type backupHeader struct {
	Format int64  `json:"clipsmt_backup"`
	Flag   string `json:"flag"`
	Runs   int    `json:"runs"`
}

// A backupPart is some fields and values, alternating, of one of a run's keys.
// The keys "u" and "i" each stand for all of a tree's buckets.
type backupPart struct {
	Run     int      `json:"run"`
	Key     string   `json:"key"`
	Entries [][]byte `json:"entries"`
}

const (
	// maxPartEntries and maxPartBytes bound how long restoring a part holds Redis.
	maxPartEntries, maxPartBytes = 1000, 4 << 20
	// maxBackupLine is well above the longest line that Backup writes.
	maxBackupLine = 16 << 20
)

// partLength returns how many of a key's fields and values go into its next part.
func partLength(entries []string) (n int) {
	for size := 0; n < min(len(entries), maxPartEntries) && size < maxPartBytes; n += 2 {
		size += len(entries[n]) + len(entries[n+1])
	}
	return n
}

var backupKeys = []string{"run", "u", "i", "writers", "seen", "stages", "segments", "histograms", "health", "audit"}

// openBackup returns a backup's header and parts. Only the end of the parts
// shows whether gzip's checksum holds.
func openBackup(r io.Reader) (header backupHeader, parts iter.Seq2[backupPart, error], err error) {
	zip, err := gzip.NewReader(r)
	if err != nil {
		return header, nil, fmt.Errorf("not a clipsmt backup: %w", err)
	}
	lines := bufio.NewScanner(zip)
	lines.Buffer(nil, maxBackupLine)
	switch {
	case !lines.Scan() || json.Unmarshal(lines.Bytes(), &header) != nil || header.Format < 1:
		err = errors.Join(errors.New("not a clipsmt backup: it has no header"), lines.Err())
	case header.Format > latestFormat:
		err = newerFormat("the backup", header.Format)
	case header.Flag == "" || strings.ContainsAny(header.Flag, "{}") || header.Runs < 1 || header.Runs > 1<<16:
		err = fmt.Errorf("the backup is damaged: its header names %d runs of %q", header.Runs, header.Flag)
	}
	return header, func(yield func(backupPart, error) bool) {
		for line := 2; lines.Scan(); line++ {
			var part backupPart
			if err := json.Unmarshal(lines.Bytes(), &part); err != nil || part.Run < 1 || part.Run > header.Runs ||
				!slices.Contains(backupKeys, part.Key) && !heldKey.MatchString(part.Key) || len(part.Entries)%2 != 0 || len(part.Entries) > maxPartEntries {
				yield(part, fmt.Errorf("the backup is damaged or cut short at line %d", line))
				return
			}
			if !yield(part, nil) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(backupPart{}, fmt.Errorf("the backup is damaged or cut short: %w", err))
		}
	}, err
}

// checkBackup reads a backup to its end, and returns its runs if Redis and every
// reader could use all of it. It leaves sums that differ from the units to Verify.
func checkBackup(r io.Reader) ([]experiment.Run, error) {
	header, parts, err := openBackup(r)
	if err != nil {
		return nil, err
	}
	saved := make([]savedRun, header.Runs)
	for part, err := range parts {
		if err != nil {
			return nil, err
		}
		for pair := range slices.Chunk(part.Entries, 2) {
			if err := saved[part.Run-1].add(part.Key, string(pair[0]), string(pair[1])); err != nil {
				return nil, fmt.Errorf("the backup is damaged in run %d: %w", part.Run, withoutCure(err))
			}
		}
	}
	runs := make([]experiment.Run, len(saved))
	for i := range saved {
		if saved[i].keys["run"]["salt"] == "" {
			return nil, fmt.Errorf("the backup is cut short: run %d is missing", i+1)
		}
		if runs[i], err = saved[i].check(header.Flag, i+1); errors.Is(err, ErrNewerFormat) {
			return nil, fmt.Errorf("run %d of the backup: %w", i+1, err)
		} else if err != nil {
			return nil, fmt.Errorf("the backup is damaged in run %d: %w", i+1, withoutCure(err))
		}
	}
	return runs, nil
}

// A savedRun gathers what must agree within one run of a backup.
type savedRun struct {
	keys map[string]hash
	// These are the greatest among its units.
	lastPlace, slots int
	// arms has the arms that its units are in, if it has several treatments.
	arms experiment.ArmSet
	// hasValues says, by metric, whether some unit has events for it as for a percentile.
	hasValues [experiment.MetricLimit]bool
}

// widest reads the units, which come before their spec.
var widest = layout{Table: terms.Table{
	Arms: widePlaces, Columns: experiment.MaxColumns, Slots: slices.Repeat([]terms.Slot{{KeepsValues: true}}, experiment.MaxColumns+experiment.MetricLimit),
}}

func (s *savedRun) add(key, field, value string) error {
	if heldKey.MatchString(key) {
		if !heldEntries.MatchString(value) {
			return damaged("held event", value)
		}
		return nil
	}
	switch key {
	case "u":
		if s.keys["run"].int("buckets") < 1 {
			return damaged("number of buckets", s.keys["run"]["buckets"])
		}
		record, _, err := widest.parseRecord(field, value, time.Time{}, nil)
		if err != nil {
			return err
		}
		_, totals, events := splitRecord(value)
		for i := 0; i < len(events); i += eventBytes {
			metric, _ := eventAt(events, i)
			s.hasValues[metric] = true
		}
		if s.slots = max(s.slots, 1+strings.Count(totals, ",")); isEnrolled(value) {
			s.lastPlace, s.arms = max(s.lastPlace, record.Stage*widePlaces+int(record.Arm)), s.arms.With(record.Arm)
		}
		return nil
	case "i":
		if len(field) != len(experiment.Key{}) || s.keys["run"].int(idTree.buckets) < 1 {
			return damaged("id of an imported row", field)
		}
		return nil
	case "writers", "seen":
		if _, err := parseFinite(value); err != nil {
			return damaged("entry of "+key, value)
		}
		return nil
	}
	if s.keys[key] == nil {
		if s.keys == nil {
			s.keys = map[string]hash{}
		}
		s.keys[key] = hash{}
	}
	// Only the numbers of buckets come twice.
	if earlier, ok := s.keys[key][field]; ok && earlier != value {
		return damaged(field+" of "+key, value)
	}
	s.keys[key][field] = value
	return nil
}

func (s *savedRun) check(flag string, number int) (experiment.Run, error) {
	fields := s.keys["run"]
	run, err := parseRun(fields)
	if err != nil {
		return run, err
	}
	for _, name := range []string{"started_at", "changed_at", "revision", "version", "published_at", "units", "stages", "buckets"} {
		if _, err := strconv.ParseUint(fields[name], 10, 53); err != nil {
			return run, damaged(name, fields[name])
		}
	}
	for _, name := range []string{"unenrolled", "ids", "id_buckets"} {
		if _, err := strconv.ParseUint(cmp.Or(fields[name], "0"), 10, 53); err != nil {
			return run, damaged(name, fields[name])
		}
	}
	if _, err := parseImports(s.keys["health"]); err != nil {
		return run, err
	}
	if _, err := parseFirstDecision(fields); err != nil {
		return run, err
	}
	l := layoutOf(run)
	if _, err := l.parseHistograms(s.keys["histograms"]); err != nil {
		return run, err
	}
	for metric, has := range s.hasValues {
		if has && !l.keepsValues(metric) {
			return run, fmt.Errorf("its units have values for metric %d, which is no percentile", metric)
		}
	}
	segments, err := l.parseSegments(s.keys["segments"])
	stages := len(s.keys["stages"])
	for what, sound := range map[string]bool{
		"format":             fields.int("format") == int64(run.Format()),
		"flag":               run.Spec.Flag == flag,
		"number":             run.Number == number,
		"state":              slices.Contains([]experiment.State{experiment.Running, experiment.Paused, experiment.Stopped}, run.State),
		"number of buckets":  fields.int("buckets") >= 1 && fields.int("buckets") <= fields.int("units")+fields.int("unenrolled")+1,
		"number of ids":      fields.int("id_buckets") <= fields.int("ids") && (fields.int("id_buckets") > 0 || fields["id_buckets"] == ""),
		"number of stages":   fields.int("stages") == int64(stages) && s.lastPlace < stages*l.places() && run.Lacking(stages) == 0,
		"number of arms":     !l.hasSeveral() || uint(s.arms)>>l.Arms == 0,
		"number of segments": err != nil || len(segments) == len(run.Spec.SegmentNames()),
		"number of metrics":  s.slots <= len(l.Slots),
	} {
		if !sound {
			return run, fmt.Errorf("its %s does not agree with the rest", what)
		}
	}
	for _, segment := range segments {
		if segment.Stage < 0 || segment.Stage >= stages {
			return run, damaged("latest stage", itoa(segment.Stage))
		}
	}
	for i := 0; i < stages && err == nil; i++ {
		_, err = l.parseStage(s.keys["stages"][itoa(i)])
	}
	return run, err
}

// withoutCure drops the advice to restore a backup from an error about one.
func withoutCure(err error) error {
	return errors.New(strings.TrimSuffix(strings.TrimPrefix(err.Error(), "stored "), damageCure))
}
