package explore

import (
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/store"
)

// sums adds units up as Redis would, if each group were a run of the explored metrics.
type sums struct {
	// run has the real run's stages, under a spec with those metrics.
	run     experiment.Tally
	table   terms.Table
	metrics []metric
	// inFile has the index of each metric that takes events from the file.
	inFile []int
	groups []part
	// histograms has those of all units.
	histograms terms.Histograms
	// clamped counts, for each metric, the units whose totals from the file were beyond its bounds.
	clamped []int64

	// These are of the unit that is being added. values has its total in each slot.
	unit   *store.Record
	group  *part
	values []float64
}

// A part is the sums of some of a run's units. A stage in which it has none has a nil row.
type part struct {
	rows       []terms.Row
	histograms terms.Histograms
}

func newSums(t experiment.Tally, metrics []metric, groups int) *sums {
	spec := &t.Run.Spec
	// A history names a metric that may not be explored, so each column becomes a plain number.
	if columns := spec.Columns(); spec.Covariate == nil {
		spec.Covariates = nil
		for _, c := range columns {
			spec.Covariates = append(spec.Covariates, experiment.Predictor{Attribute: c.Name, Min: c.Min, Max: c.Max})
		}
	}
	s := &sums{metrics: metrics, histograms: terms.Histograms{}, clamped: make([]int64, len(metrics))}
	spec.Metrics, spec.Horizon = nil, 0
	for i, m := range metrics {
		if spec.Metrics = append(spec.Metrics, m.Metric); m.needsFile() {
			s.inFile = append(s.inFile, i)
		}
	}
	s.run, s.table = experiment.Tally{Run: t.Run, At: t.At, Stages: t.Stages}, terms.Of(*spec)
	s.values = make([]float64, len(s.table.Slots))
	for range groups {
		s.groups = append(s.groups, part{make([]terms.Row, len(t.Stages)), terms.Histograms{}})
	}
	return s
}

// begin takes what a unit's record has. Its events from the file may follow, and then end adds it.
func (s *sums) begin(unit *store.Record, group int) {
	s.unit, s.group = unit, &s.groups[group]
	clear(s.values)
	copy(s.values, unit.Covariates)
	for i := range s.metrics {
		m := &s.metrics[i]
		if m.stored < 0 {
			continue
		}
		if s.values[s.table.Columns+i] = unit.Outcomes[m.stored]; m.Kind == experiment.Percentile {
			for _, value := range unit.Values(m.stored) {
				s.addValue(i, value)
			}
		}
	}
}

// addEvent takes an event for one of the metrics of inFile.
func (s *sums) addEvent(inFile int, value float64) {
	metric := s.inFile[inFile]
	slot, total := s.table.Metric(metric), &s.values[s.table.Columns+metric]
	if slot.KeepsValues && *total < slot.Greatest {
		s.addValue(metric, value)
	}
	if slot.AddsValues {
		*total += value
	} else {
		*total++
	}
}

// addValue adds to a percentile's histograms.
func (s *sums) addValue(metric int, value float64) {
	source, code := terms.Source{Key: s.unit.Key, Segment: s.unit.Segment, Arm: s.unit.Arm, Chance: s.unit.Chance}, terms.CodeOf(value)
	s.group.histograms.Observe(source, metric, code)
	s.histograms.Observe(source, metric, code)
}

func (s *sums) end() {
	for _, metric := range s.inFile {
		total := &s.values[s.table.Columns+metric]
		if outcome := s.table.Metric(metric).Clamp(*total); outcome != *total {
			*total = outcome
			s.clamped[metric]++
		}
	}
	s.table.Observe(s.rowOf(s.group, s.unit.Stage), s.unit.Arm, s.values)
}

func (s *sums) rowOf(p *part, stage int) terms.Row {
	if p.rows[stage] == nil {
		p.rows[stage] = s.table.NewRow()
	}
	return p.rows[stage]
}

// whole returns the sums of all groups together.
func (s *sums) whole() part {
	all := part{make([]terms.Row, len(s.run.Stages)), s.histograms}
	for _, group := range s.groups {
		for stage, row := range group.rows {
			s.rowOf(&all, stage).Add(row)
		}
	}
	return all
}

// count returns how many of a part's units are in one arm of a stage.
func (s *sums) count(p part, stage int, arm experiment.Arm) int64 {
	if p.rows[stage] == nil {
		return 0
	}
	return int64(s.table.Arm(p.rows[stage], arm)[0])
}

// tally returns a part as a run of its own. Its stages keep their times, so that their windows close when the run's do.
func (s *sums) tally(p part) experiment.Tally {
	t, empty := s.run, s.table.Stage(s.table.NewRow())
	t.Stages, t.Histograms = slices.Clone(t.Stages), p.histograms.List()
	for i, row := range p.rows {
		stage, own := &t.Stages[i], empty
		if row != nil {
			own = s.table.Stage(row)
		}
		stage.Metrics, stage.Joint, stage.ByArm, stage.Lacking = own.Metrics, own.Joint, own.ByArm, 0
	}
	return t
}

// clampings says how many units had more in the file than their metrics take.
func (s *sums) clampings() (notes []string) {
	for i, m := range s.metrics {
		switch n := s.clamped[i]; {
		case n == 0 || m.Kind == experiment.Binary:
		case m.Kind == experiment.Percentile:
			notes = append(notes, fmt.Sprintf("Units with more events than the max_events of %s, of which a random sample counts: %s.", m.Name, display.Count(n)))
		default:
			notes = append(notes, fmt.Sprintf("Units whose %s was clamped to its bounds of %s and %s: %s.", m.Name, display.Amount(m.Min), display.Amount(m.Max), display.Count(n)))
		}
	}
	return notes
}
