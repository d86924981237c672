package terms

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Row is the sums of each arm's terms.
type Row []float64

// NewRow returns a row with no units.
func (t *Table) NewRow() Row { return make(Row, t.Arms*t.Width()) }

// Arm returns one arm's part of a row. Its first sum counts the units.
func (t *Table) Arm(r Row, arm experiment.Arm) []float64 {
	return r[int(arm)*t.Width():][:t.Width()]
}

// Add adds the units of another row.
func (r Row) Add(other Row) {
	for i, sum := range other {
		r[i] += sum
	}
}

// Observe adds a unit to a row, given the clamped total of each of its slots.
func (t *Table) Observe(r Row, arm experiment.Arm, values []float64) {
	sums := t.Arm(r, arm)
	for i, term := range t.terms {
		sums[i] += term.a.of(values) * term.b.of(values)
	}
}

func (f factor) of(values []float64) float64 {
	product := 1.0
	if f.power != nonZero {
		for range f.power {
			product *= values[f.slot-1]
		}
	} else if values[f.slot-1] == 0 {
		return 0
	}
	return product
}

// Trim sets to 0 the sums that a stage does not keep, in its row.
func (t *Table) Trim(r Row, stage int) {
	for arm := range experiment.Arm(t.Arms) {
		clear(t.Arm(r, arm)[t.WidthAt(stage):])
	}
}

// Widen returns the sums of a row that was written before the last metrics were added, with zeros for those.
func (t *Table) Widen(sums []float64) Row {
	row, width := t.NewRow(), len(sums)/t.Arms
	for arm := range t.Arms {
		copy(row[arm*t.Width():], sums[arm*width:][:width])
	}
	return row
}

func (s span) in(sums []float64) []float64 { return sums[s.from:s.to:s.to] }

// Stage returns a row as the statistics take it. The result may share the row's memory.
func (t *Table) Stage(r Row) experiment.Stage {
	stage := experiment.Stage{Metrics: make([]neyman.Arms, len(t.metrics))}
	if t.Columns > 1 || t.ratios != nil {
		stage.Joint = &experiment.Joint{Ratios: t.ratios}
	}
	for arm, sums := range [2][]float64{t.Arm(r, experiment.Control), t.treated(r)} {
		for m := range t.metrics {
			*stage.Sums(m, experiment.Arm(arm)) = t.sums(sums, m)
		}
		if stage.Joint != nil {
			stage.Joint.Arms[arm] = t.joint(sums)
		}
	}
	if t.Arms == 2 {
		return stage
	}
	stage.ByArm = make([]experiment.ArmSums, t.Arms)
	for arm := range stage.ByArm {
		of, sums := &stage.ByArm[arm], t.Arm(r, experiment.Arm(arm))
		of.Metrics = make([]neyman.Sums, len(t.metrics))
		for m := range of.Metrics {
			of.Metrics[m] = t.sums(sums, m)
		}
		if stage.Joint != nil {
			of.Joint = t.joint(sums)
		}
	}
	return stage
}

// treated returns the sums of all treated units.
func (t *Table) treated(r Row) []float64 {
	if t.Arms == 2 {
		return t.Arm(r, experiment.Treatment)
	}
	all := make(Row, t.Width())
	for arm := experiment.Treatment; int(arm) < t.Arms; arm++ {
		all.Add(t.Arm(r, arm))
	}
	return all
}

// sums picks one metric's out of an arm's sums. A ratio has its numerator's.
func (t *Table) sums(sums []float64, metric int) neyman.Sums {
	at := &t.metrics[metric]
	if parts, isRatio := t.ratios[metric]; isRatio {
		at = &t.metrics[parts.Numerator]
	}
	return neyman.Sums{
		N: int64(sums[0]), X: sums[t.x.from], XX: sums[t.xx.from],
		Sum: sums[at.sum], SumSquares: sums[at.sumSquares], NonZero: int64(sums[at.nonZero]), XY: sums[at.xy.from],
	}
}

func (t *Table) joint(sums []float64) experiment.JointSums {
	j := experiment.JointSums{X: t.x.in(sums), XX: t.xx.in(sums), XY: make([][]float64, len(t.metrics)), Powers: make([]neyman.Powers, len(t.metrics))}
	for m, at := range t.metrics {
		if _, isRatio := t.ratios[m]; isRatio {
			j.Powers[m] = neyman.Powers(at.powers.in(sums))
		} else {
			j.XY[m] = at.xy.in(sums)
		}
	}
	return j
}

// Row is the inverse of [Table.Stage].
func (t *Table) Row(stage experiment.Stage) Row {
	r := t.NewRow()
	for arm := range experiment.Arm(t.Arms) {
		sums, of := t.Arm(r, arm), armOf(stage, arm)
		for m, at := range t.metrics {
			if _, isRatio := t.ratios[m]; !isRatio {
				s := of.Metrics[m]
				sums[0], sums[t.x.from], sums[t.xx.from] = float64(s.N), s.X, s.XX
				sums[at.sum], sums[at.sumSquares], sums[at.nonZero], sums[at.xy.from] = s.Sum, s.SumSquares, float64(s.NonZero), s.XY
			}
		}
		if stage.Joint == nil {
			continue
		}
		j := of.Joint
		copy(t.x.in(sums), j.X)
		copy(t.xx.in(sums), j.XX)
		for m, at := range t.metrics {
			copy(at.xy.in(sums), j.XY[m])
			copy(at.powers.in(sums), j.Powers[m][:])
		}
	}
	return r
}

func armOf(stage experiment.Stage, arm experiment.Arm) (of experiment.ArmSums) {
	if stage.ByArm != nil {
		return stage.ByArm[arm]
	}
	for m := range stage.Metrics {
		of.Metrics = append(of.Metrics, *stage.Sums(m, arm))
	}
	if stage.Joint != nil {
		of.Joint = stage.Joint.Arms[arm]
	}
	return of
}

// Describe returns the name of an arm's sum, and those of the metric and columns that it is of.
// A lone column goes unnamed.
func (t *Table) Describe(i int) (name string, of []string) {
	term := t.terms[i]
	if term.metric > 0 {
		of = append(of, t.Slots[term.metric-1].Name)
	}
	for _, f := range []factor{term.a, term.b} {
		if t.Columns > 1 && f.slot > 0 && f.slot <= t.Columns {
			of = append(of, t.Slots[f.slot-1].Name)
		}
	}
	return term.name, of
}

// Scale returns the size of the values that may have passed through one of an arm's sums. A sum is
// kept by adding differences, so its roundoff grows with those even if they have cancelled. It is 0 for a count.
func (t *Table) Scale(sums []float64, i int) float64 {
	term, sizes := t.terms[i], make([]float64, len(t.Slots))
	if i == 0 || term.a.power == nonZero {
		return 0
	}
	for s := range sizes {
		sizes[s] = t.Slots[s].size
	}
	size := term.a.of(sizes) * term.b.of(sizes)
	switch metric := term.metric - t.Columns - 1; {
	case term.a.power > 1 || metric >= 0 && t.metrics[metric].powers.to > 0:
		return size // Little cancels in a sum of powers.
	case metric >= 0:
		return size * (1 + sums[t.metrics[metric].nonZero])
	}
	return size * (1 + sums[0])
}
