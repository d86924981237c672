package store

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/neyman"
)

// A layout reads and writes the rows and records of one run.
type layout struct {
	terms.Table
	// covariates is the number of the spec's own columns, which may be 0.
	segments, covariates int
	// joinings is the run's field of that name.
	joinings string
}

func layoutOf(run experiment.Run) *layout {
	l := &layout{Table: terms.OfRun(run), segments: len(run.Spec.SegmentNames()), covariates: len(run.Spec.Columns())}
	l.joinings = formatJoinings(run, &l.Table)
	return l
}

// widePlaces is the number of places in a stage of a run with several treatments.
const widePlaces = 1 + experiment.MaxTreatments

// hasSeveral reports whether the spec has several treatments.
func (l *layout) hasSeveral() bool { return l.Arms > 2 }

// places returns how many places a stage has. A unit's place is its stage times that, plus its arm.
func (l *layout) places() int {
	if l.hasSeveral() {
		return widePlaces
	}
	return 2
}

// splitPlace returns the stage and the arm of a place.
func (l *layout) splitPlace(place int) (int, experiment.Arm) {
	return place / l.places(), experiment.Arm(place % l.places())
}

// args returns the arguments that lua/run.lua, rows.lua and slots.lua read.
func (l *layout) args(run experiment.Run) ([]string, error) {
	slots, err := json.Marshal(l.Slots)
	return []string{itoa(run.Number), run.Salt, itoa(l.Arms), itoa(l.Width()) + " " + l.joinings, string(slots)}, err
}

// parseRow returns a row's sums and closed treatments, and the fields after those, of which the first is an allocation.
func (l *layout) parseRow(row string, trailer int) (stage experiment.Stage, end []float64, err error) {
	v := make([]float64, 0, l.Arms*l.Width()+trailer)
	for field := range strings.FieldsSeq(row) {
		f, err := parseFinite(field)
		if err != nil {
			return stage, nil, damaged("row of sums", row)
		}
		v = append(v, f)
	}
	n := max(len(v)-trailer, 0)
	sums, closed := terms.Row(v[:n]), 0.0
	if l.hasSeveral() && n > 0 {
		sums, closed = sums[:n-1], sums[n-1]
	}
	if slices.ContainsFunc(l.Earlier, func(e terms.Earlier) bool { return len(sums) == l.Arms*e.Width }) {
		sums = l.Widen(sums)
	}
	set := experiment.ArmSet(closed)
	if len(sums) != l.Arms*l.Width() || n == 0 || checkAllocation(v[n]) != nil || float64(set) != closed || !soundClosed(set, l.Arms-1) {
		return stage, nil, damaged("row of sums", row)
	}
	stage = l.Stage(sums)
	stage.Closed = set
	return stage, v[n:], nil
}

func parseFinite(s string) (float64, error) {
	f, err := strconv.ParseFloat(s, 64)
	if err == nil && (math.IsNaN(f) || math.IsInf(f, 0)) {
		err = strconv.ErrRange
	}
	return f, err
}

func (l *layout) formatRow(sums terms.Row, closed experiment.ArmSet, trailer ...float64) string {
	if l.hasSeveral() {
		trailer = append([]float64{float64(closed)}, trailer...)
	}
	var fields []string
	for _, f := range append(sums[:len(sums):len(sums)], trailer...) {
		if f == math.Trunc(f) && math.Abs(f) < 1<<53 {
			fields = append(fields, itoa(int64(f)))
		} else {
			fields = append(fields, ftoa(f))
		}
	}
	return strings.Join(fields, " ")
}

func (l *layout) parseStage(row string) (experiment.Stage, error) {
	stage, end, err := l.parseRow(row, 4)
	if err != nil {
		return experiment.Stage{}, err
	}
	if end[1] < 0 || end[1] >= float64(l.segments) {
		return experiment.Stage{}, damaged("stage", row)
	}
	stage.Allocation, stage.Segment, stage.OpenedAt, stage.LastAt = end[0], int(end[1]), instant(int64(end[2])), instant(int64(end[3]))
	return stage, nil
}

// formatStage returns the row of a stage that has these sums.
func (l *layout) formatStage(s experiment.Stage, sums terms.Row) string {
	return l.formatRow(sums, s.Closed, s.Allocation, float64(s.Segment), float64(s.OpenedAt.UnixMilli()), float64(s.LastAt.UnixMilli()))
}

// A Segment is the running total of one segment's stages.
type Segment struct {
	// Stage is the segment's latest stage, and Allocation that stage's.
	Stage      int
	Allocation float64
	// Closed has the treatments that get no units in that stage.
	Closed experiment.ArmSet `json:",omitempty"`
	// Metrics, Joint and ByArm are as in [experiment.Stage].
	Metrics []neyman.Arms
	Joint   *experiment.Joint
	ByArm   []experiment.ArmSums `json:",omitempty"`
}

// parseSegments returns the segments whose rows are given, by index.
func (l *layout) parseSegments(rows hash) (map[int]Segment, error) {
	segments := make(map[int]Segment, len(rows))
	for field, row := range rows {
		sums, end, err := l.parseRow(row, 2)
		if err != nil {
			return nil, err
		}
		index, err := strconv.Atoi(field)
		if err != nil || index < 0 || index >= l.segments {
			return nil, damaged("segment", field)
		}
		segments[index] = Segment{Stage: int(end[1]), Allocation: end[0], Closed: sums.Closed, Metrics: sums.Metrics, Joint: sums.Joint, ByArm: sums.ByArm}
	}
	return segments, nil
}

// A sumTable adds up sums, in rows that appear as they are needed.
type sumTable struct {
	*layout
	rows []terms.Row
	// values is reused for each unit's slots.
	values []float64
}

func (t *sumTable) row(i int) terms.Row {
	for len(t.rows) <= i {
		t.rows = append(t.rows, t.NewRow())
	}
	return t.rows[i]
}

// observe adds a unit to the row of its stage.
func (t *sumTable) observe(r Record) {
	t.values = append(append(t.values[:0], r.Covariate), r.Covariates[min(1, t.covariates):]...)
	t.values = append(t.values, r.Outcomes...)
	t.Observe(t.row(r.Stage), r.Arm, t.values)
	t.Trim(t.row(r.Stage), r.Stage)
}

// segmentTotals adds up the rows of some stages by their segments.
func (t *sumTable) segmentTotals(stages []experiment.Stage) sumTable {
	totals := sumTable{layout: t.layout}
	for i, stage := range stages {
		totals.row(stage.Segment).Add(t.row(i))
	}
	return totals
}

func instant(unixMilli int64) time.Time { return time.UnixMilli(unixMilli).UTC() }
