package store

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/neyman"
)

// This file is the Go side of lua/slots.lua, and of the rows in lua/rows.lua and sums.lua.

// A layout says what the rows and records of a spec hold.
type layout struct {
	metrics []experiment.Metric
	// columns has one of zeros for a spec with no covariate.
	columns []experiment.Column
	ratios  map[int]experiment.Parts
	// width is that of one arm's part of a row.
	segments, width int
}

func layoutOf(spec experiment.Spec) layout {
	l := layout{spec.Metrics, spec.Columns(), spec.Ratios(), len(spec.SegmentNames()), ops.ArmWidth(spec)}
	if l.columns == nil {
		l.columns = []experiment.Column{{}}
	}
	return l
}

// parseRow returns a row's sums, and the fields after them, of which the first is an allocation.
func (l layout) parseRow(row string, trailer int) (stage experiment.Stage, end []float64, err error) {
	width, k := l.width, len(l.columns)
	v := make([]float64, 0, 2*width+trailer)
	for field := range strings.FieldsSeq(row) {
		f, err := parseFinite(field)
		if err != nil {
			return stage, nil, damaged("row of sums", row)
		}
		v = append(v, f)
	}
	if len(v) != 2*width+trailer || v[2*width] <= 0 || v[2*width] >= 1 {
		return stage, nil, damaged("row of sums", row)
	}
	take := func(n int) (taken []float64) {
		taken, v = v[:n:n], v[n:]
		return taken
	}
	stage.Metrics = make([]neyman.Arms, len(l.metrics))
	if k > 1 || l.ratios != nil {
		stage.Joint = &experiment.Joint{Ratios: l.ratios}
	}
	for _, arm := range bothArms {
		n, j := int64(take(1)[0]), experiment.JointSums{X: take(k), XX: take(k * (k + 1) / 2)}
		if stage.Joint != nil {
			j.XY, j.Powers = make([][]float64, len(l.metrics)), make([]neyman.Powers, len(l.metrics))
		}
		for m := range l.metrics {
			if l.metrics[m].Kind == experiment.Ratio {
				j.Powers[m] = neyman.Powers(take(len(neyman.Powers{})))
				continue
			}
			y, xy := take(3), take(k)
			*stage.Sums(m, arm) = neyman.Sums{N: n, X: j.X[0], XX: j.XX[0], Sum: y[0], SumSquares: y[1], NonZero: int64(y[2]), XY: xy[0]}
			if stage.Joint != nil {
				j.XY[m] = xy
			}
		}
		for m, parts := range l.ratios {
			*stage.Sums(m, arm) = *stage.Sums(parts.Numerator, arm)
		}
		if stage.Joint != nil {
			stage.Joint.Arms[arm] = j
		}
	}
	return stage, v, nil
}

func parseFinite(s string) (float64, error) {
	f, err := strconv.ParseFloat(s, 64)
	if err == nil && (math.IsNaN(f) || math.IsInf(f, 0)) {
		err = strconv.ErrRange
	}
	return f, err
}

// armRow returns one arm's part of a row.
func armRow(s experiment.Stage, arm experiment.Arm) []float64 {
	first := s.Sums(0, arm)
	if s.Joint == nil {
		row := []float64{float64(first.N), first.X, first.XX}
		for m := range s.Metrics {
			y := s.Sums(m, arm)
			row = append(row, y.Sum, y.SumSquares, float64(y.NonZero), y.XY)
		}
		return row
	}
	j := s.Joint.Arms[arm]
	row := append(append([]float64{float64(first.N)}, j.X...), j.XX...)
	for m := range s.Metrics {
		if _, isRatio := s.Joint.Ratios[m]; isRatio {
			row = append(row, j.Powers[m][:]...)
		} else {
			y := s.Sums(m, arm)
			row = append(append(row, y.Sum, y.SumSquares, float64(y.NonZero)), j.XY[m]...)
		}
	}
	return row
}

func formatRow(s experiment.Stage, trailer ...float64) string {
	var fields []string
	for _, f := range append(append(armRow(s, experiment.Control), armRow(s, experiment.Treatment)...), trailer...) {
		if f == math.Trunc(f) && math.Abs(f) < 1<<53 {
			fields = append(fields, itoa(int64(f)))
		} else {
			fields = append(fields, ftoa(f))
		}
	}
	return strings.Join(fields, " ")
}

func (l layout) parseStage(row string) (experiment.Stage, error) {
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

func formatStage(s experiment.Stage) string {
	return formatRow(s, s.Allocation, float64(s.Segment), float64(s.OpenedAt.UnixMilli()), float64(s.LastAt.UnixMilli()))
}

// A Segment is the running total of one segment's stages.
type Segment struct {
	// Stage is the segment's latest stage, and Allocation that stage's.
	Stage      int
	Allocation float64
	// Metrics and Joint are as in [experiment.Stage].
	Metrics []neyman.Arms
	Joint   *experiment.Joint
}

// parseSegments returns the segments whose rows are given, by index.
func parseSegments(rows hash, spec experiment.Spec) (map[int]Segment, error) {
	segments, l := make(map[int]Segment, len(rows)), layoutOf(spec)
	for field, row := range rows {
		sums, end, err := l.parseRow(row, 2)
		if err != nil {
			return nil, err
		}
		index, err := strconv.Atoi(field)
		if err != nil || index < 0 || index >= l.segments {
			return nil, damaged("segment", field)
		}
		segments[index] = Segment{Stage: int(end[1]), Allocation: end[0], Metrics: sums.Metrics, Joint: sums.Joint}
	}
	return segments, nil
}

// slotOf returns a metric's slot. Those of the columns count from 1 before it.
func (l layout) slotOf(metric int) int { return len(l.columns) + metric + 1 }

// sumArgs returns the arguments that lua/batch.lua, rows.lua and slots.lua read.
func sumArgs(run experiment.Run) []string {
	l := layoutOf(run.Spec)
	fields := append(make([]string, 0, 5*l.slotOf(len(l.metrics))), itoa(len(l.columns)), itoa(l.slotOf(l.ratios[0].Numerator)))
	slot := func(kind experiment.Kind, lo, hi float64, after, window experiment.Duration) {
		fields = append(fields, string(kind), ftoa(lo), ftoa(hi), itoa(time.Duration(after).Milliseconds()), itoa(time.Duration(window).Milliseconds()))
	}
	for _, c := range l.columns {
		if c.Lookback > 0 {
			slot(l.metrics[c.Metric].Kind, c.Min, c.Max, 0, 0)
		} else {
			slot("attribute", -hostClamped, hostClamped, 0, 0)
		}
	}
	for i, m := range l.metrics {
		lo, hi := m.Bounds()
		if parts, isRatio := l.ratios[i]; isRatio {
			lo, hi = float64(l.slotOf(parts.Numerator)), float64(l.slotOf(parts.Denominator))
		}
		slot(m.Kind, lo, hi, m.After, m.Window)
	}
	return []string{itoa(run.Number), run.Salt, itoa(l.width), strings.Join(fields, " ")}
}

// hostClamped is beyond any bound, for a covariate that its host has clamped.
const hostClamped = 1e300

func instant(unixMilli int64) time.Time { return time.UnixMilli(unixMilli).UTC() }
