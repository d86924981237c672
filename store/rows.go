package store

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// This file is the Go side of the rows in lua/sums.lua.

// parseRow returns a row's sums by metric, and the fields after them, of which
// the first is an allocation.
func parseRow(row string, metrics, trailer int) ([]neyman.Arms, []float64, error) {
	width := 3 + 4*metrics
	v := make([]float64, 0, 2*width+trailer)
	for field := range strings.FieldsSeq(row) {
		f, err := parseFinite(field)
		if err != nil {
			return nil, nil, damaged("row of sums", row)
		}
		v = append(v, f)
	}
	if len(v) != 2*width+trailer || v[2*width] <= 0 || v[2*width] >= 1 {
		return nil, nil, damaged("row of sums", row)
	}
	sums := func(arm []float64, m int) neyman.Sums {
		y := arm[3+4*m:]
		return neyman.Sums{N: int64(arm[0]), X: arm[1], XX: arm[2], Sum: y[0], SumSquares: y[1], NonZero: int64(y[2]), XY: y[3]}
	}
	arms := make([]neyman.Arms, metrics)
	for m := range arms {
		arms[m] = neyman.Arms{Control: sums(v, m), Treatment: sums(v[width:], m)}
	}
	return arms, v[2*width:], nil
}

func parseFinite(s string) (float64, error) {
	f, err := strconv.ParseFloat(s, 64)
	if err == nil && (math.IsNaN(f) || math.IsInf(f, 0)) {
		err = strconv.ErrRange
	}
	return f, err
}

func formatRow(arms []neyman.Arms, trailer ...float64) string {
	var fields []string
	for _, arm := range []experiment.Arm{experiment.Control, experiment.Treatment} {
		first := sumsOf(&arms[0], arm)
		fields = append(fields, itoa(first.N), ftoa(first.X), ftoa(first.XX))
		for m := range arms {
			s := sumsOf(&arms[m], arm)
			fields = append(fields, ftoa(s.Sum), ftoa(s.SumSquares), itoa(s.NonZero), ftoa(s.XY))
		}
	}
	for _, f := range trailer {
		fields = append(fields, strconv.FormatFloat(f, 'f', -1, 64))
	}
	return strings.Join(fields, " ")
}

func sumsOf(a *neyman.Arms, arm experiment.Arm) *neyman.Sums {
	if arm == experiment.Treatment {
		return &a.Treatment
	}
	return &a.Control
}

func parseStage(row string, spec experiment.Spec) (experiment.Stage, error) {
	arms, end, err := parseRow(row, len(spec.Metrics), 4)
	if err != nil {
		return experiment.Stage{}, err
	}
	if end[1] < 0 || end[1] >= float64(len(spec.SegmentNames())) {
		return experiment.Stage{}, damaged("stage", row)
	}
	return experiment.Stage{
		Allocation: end[0], Segment: int(end[1]), OpenedAt: instant(int64(end[2])), LastAt: instant(int64(end[3])), Metrics: arms,
	}, nil
}

func formatStage(s experiment.Stage) string {
	return formatRow(s.Metrics, s.Allocation, float64(s.Segment), float64(s.OpenedAt.UnixMilli()), float64(s.LastAt.UnixMilli()))
}

// A Segment is the running total of one segment's stages.
type Segment struct {
	// Stage is the segment's latest stage, and Allocation that stage's.
	Stage      int
	Allocation float64
	Metrics    []neyman.Arms
}

// parseSegments returns the segments whose rows are given, by index.
func parseSegments(rows hash, spec experiment.Spec) (map[int]Segment, error) {
	segments := make(map[int]Segment, len(rows))
	for field, row := range rows {
		arms, end, err := parseRow(row, len(spec.Metrics), 2)
		if err != nil {
			return nil, err
		}
		index, err := strconv.Atoi(field)
		if err != nil || index < 0 || index >= len(spec.SegmentNames()) {
			return nil, damaged("segment", field)
		}
		segments[index] = Segment{Stage: int(end[1]), Allocation: end[0], Metrics: arms}
	}
	return segments, nil
}

// sumArgs returns the arguments that lua/sums.lua reads.
func sumArgs(run experiment.Run) []string {
	fields := make([]string, 0, 4*len(run.Spec.Metrics))
	for _, m := range run.Spec.Metrics {
		lo, hi := m.Bounds()
		fields = append(fields, string(m.Kind), ftoa(lo), ftoa(hi), itoa(time.Duration(m.Window).Milliseconds()))
	}
	return []string{itoa(run.Number), run.Salt, strings.Join(fields, " ")}
}

func instant(unixMilli int64) time.Time { return time.UnixMilli(unixMilli).UTC() }
