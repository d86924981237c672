package store

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// Progress is what every read of, and write to, a run learns of it.
type Progress struct {
	// At is the time on Redis's clock.
	At time.Time
	// Version grows with every write. Published is the version whose report was
	// last published, at PublishedAt.
	Version, Published int64
	PublishedAt        time.Time
	// Units counts those ever enrolled.
	Units int64
	// Plan is the one that was last published, if any.
	Plan Plan
	// Segments is by index. A write may leave out those that it did not touch.
	Segments map[int]Segment
}

// A Head is a run and its totals, without its stages.
type Head struct {
	Run experiment.Run
	Progress
	// Range is the one announced for local assignment.
	Range experiment.Range
	// Action is that of the published report's decision. It is empty until that is other than wait.
	Action string
}

// Head reads a run at a cost that does not grow with it. If it refuses only the run's
// spec, the Head that comes with the error still has the run's salt, state and drops.
func (s *Store) Head(ctx context.Context, flag string, run int) (Head, error) {
	snap, err := s.read(ctx, flag, run)
	return snap.Head, err
}

// Tally reads all that a report needs. It reads up to 1,024 stages at one instant,
// and fewer with many covariates. More take several calls, so under traffic some may
// be a moment later than the rest. They are kept for a while, and the next Tally
// fetches only what has changed. A stage's Joint is shared, and must not be changed.
func (s *Store) Tally(ctx context.Context, flag string, run int) (experiment.Tally, error) {
	snap, err := s.readAll(ctx, flag, run)
	return snap.tally, err
}

// A snapshot is a run as one script call saw it.
type snapshot struct {
	Head
	// raw has the replies for the keys that were read, by name.
	raw map[string]reply
	// fields are the run's own.
	fields hash
	layout *layout
	// latest is the number of the flag's current run.
	latest int
	// These come from readAll.
	health     hash
	histograms terms.Histograms
	tally      experiment.Tally
	// exact says that the stages are all as that call saw them.
	exact bool
}

func (s *Store) read(ctx context.Context, flag string, number int) (snapshot, error) {
	return s.readSince(ctx, flag, number, 0)
}

// readSince passes its last arguments to lua/read.lua.
func (s *Store) readSince(ctx context.Context, flag string, number int, version int64, more ...string) (snapshot, error) {
	names := append([]string{"run", "segments"}, more...)
	r, err := s.run(ctx, readScript, flag, append([]string{itoa(number), itoa(version)}, names...)...)
	if err != nil {
		return snapshot{}, err
	}
	meta := r.at(1).hash()
	if len(meta) == 0 {
		return snapshot{}, s.absent(ctx, flag)
	}
	if err := checkMeta(flag, meta); err != nil {
		return snapshot{}, err
	}
	snap := snapshot{raw: make(map[string]reply, len(names)), latest: int(meta.int("run"))}
	for i, name := range names {
		snap.raw[name] = r.at(2 + i)
	}
	fields := snap.raw["run"].hash()
	if len(fields) == 0 {
		return snapshot{}, fmt.Errorf("run %d of %q %w; its runs are 1 to %s", number, flag, ErrNotFound, meta["run"])
	}
	if snap.Run, err = parseRun(fields); err != nil {
		return snapshot{Head: Head{Run: snap.Run}}, fmt.Errorf("experiment %q: %w", flag, err)
	}
	snap.Progress = Progress{
		At: instant(cmp.Or(r.at(0).int(), time.Now().UnixMilli())), Version: fields.int("version"),
		Published: fields.int("published"), PublishedAt: instant(fields.int("published_at")),
		Units: fields.int("units"), Plan: parsePlan(fields["plan"], snap.Run.Spec),
	}
	if snap.Range, err = parseRange(fields, snap.Run.Spec); err != nil {
		return snapshot{}, fmt.Errorf("experiment %q: %w", flag, err)
	}
	snap.Action, snap.fields, snap.layout = fields["action"], fields, layoutOf(snap.Run)
	snap.Segments, err = snap.layout.parseSegments(snap.raw["segments"].hash())
	if err == nil && len(snap.Segments) != len(snap.Run.Spec.SegmentNames()) {
		err = damaged("number of segments", itoa(len(snap.Segments)))
	}
	if err != nil {
		return snapshot{}, fmt.Errorf("experiment %q: %w", flag, err)
	}
	return snap, nil
}

// absent returns the error for a flag with no experiment.
func (s *Store) absent(ctx context.Context, flag string) error {
	lost, err := s.Lost(ctx, flag)
	switch {
	case err != nil:
		return err
	case len(lost) > 0:
		return lost[len(lost)-1].Err()
	}
	return fmt.Errorf("experiment %q %w", flag, ErrNotFound)
}

func checkMeta(flag string, meta hash) error {
	switch {
	case meta.int("format") > latestFormat:
		return newerFormat(fmt.Sprintf("experiment %q", flag), meta.int("format"))
	case meta["busy"] == deleteToken:
		return fmt.Errorf("experiment %q %w: it is being deleted; if that was interrupted, run clipsmt delete again", flag, ErrNotFound)
	case meta["busy"] != "":
		return fmt.Errorf("experiment %q %w: it is being restored; if that was interrupted, run clipsmt restore again, or clipsmt delete", flag, ErrNotFound)
	}
	return nil
}

func parseRun(fields hash) (experiment.Run, error) {
	run := experiment.Run{
		Number: int(fields.int("number")), Salt: fields["salt"],
		State: experiment.State(fields["state"]), Serve: experiment.Serve(fields["serve"]),
		Revision: fields.int("revision"), Pruned: fields["pruned"] != "",
		StartedAt: instant(fields.int("started_at")), ChangedAt: instant(fields.int("changed_at")),
	}
	var err error
	if run.Spec, err = parseSpec(fields); err != nil {
		_ = json.Unmarshal([]byte(fields["drops"]), &run.Drops) // a host that knows an earlier spec still obeys these
		return run, err
	}
	if harm := fields["stopped_by"]; harm != "" && json.Unmarshal([]byte(harm), &run.StoppedBy) != nil {
		return run, damaged("guardrail's evidence", harm)
	}
	if run.Drops, err = parseDrops(fields, run.Spec); err != nil {
		return run, err
	}
	if run.Joinings, err = parseJoinings(fields, run); err != nil {
		return run, err
	}
	run.Course, err = parseCourse(fields, run)
	return run, err
}

func (s *Store) readAll(ctx context.Context, flag string, number int) (snapshot, error) {
	cache, err := s.caches.take(ctx, flag, number)
	if err != nil {
		return snapshot{}, err
	}
	defer cache.giveBack()
	snap, err := s.readSince(ctx, flag, number, cache.version, "health", "audit", "stamps", "stages")
	if err != nil {
		return snapshot{}, err
	}
	t := experiment.Tally{Run: snap.Run, At: snap.At, Version: snap.Version, Replaced: snap.Run.Number < snap.latest, Range: snap.Range}
	if at := snap.fields.int("told_at"); at != 0 {
		t.ToldAt = instant(at)
	}
	if at := snap.fields.int("written_at"); at != 0 {
		t.WrittenAt = instant(at)
	}
	if t.Stages, snap.exact, err = cache.update(ctx, s, snap); err != nil {
		return snapshot{}, err
	}
	for i := range t.Stages {
		t.Stages[i].Lacking = t.Run.Lacking(i)
	}
	if snap.histograms, err = s.readHistograms(ctx, snap.Run, snap.layout); err != nil {
		return snapshot{}, err
	}
	t.Histograms = snap.histograms.List()
	snap.health = snap.raw["health"].hash()
	if err := parseHealth(snap.health, &t); err != nil {
		return snapshot{}, fmt.Errorf("experiment %q: %w", flag, err)
	}
	if t.FirstDecision, err = parseFirstDecision(snap.fields); err != nil {
		return snapshot{}, fmt.Errorf("experiment %q: %w", flag, err)
	}
	for _, entry := range snap.raw["audit"].strings() {
		at, rest, _ := strings.Cut(entry, " ")
		action, detail, _ := strings.Cut(rest, " ")
		ms, _ := strconv.ParseInt(at, 10, 64)
		t.Audit = append(t.Audit, experiment.Change{At: instant(ms), Action: action, Detail: detail})
	}
	snap.tally = t
	return snap, nil
}
