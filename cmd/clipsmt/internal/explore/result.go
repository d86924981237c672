package explore

import (
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
)

// A Result is the answer to one question. docs/explore.md describes its JSON.
type Result struct {
	Flag  string           `json:"flag"`
	Run   int              `json:"run"`
	State experiment.State `json:"state"`
	Serve experiment.Serve `json:"serve,omitempty"`
	// Exploratory is always true. It tells a program that this is no report.
	Exploratory bool         `json:"exploratory"`
	Alpha       float64      `json:"alpha"`
	GeneratedAt time.Time    `json:"generated_at"`
	Units       report.Units `json:"units"`
	// Metrics has each metric's result over all units, for each treatment in turn.
	Metrics []Metric `json:"metrics"`
	// Split is nil unless the units were grouped.
	*Split
	UnitsFile  *importer.Match  `json:"units_file,omitempty"`
	EventsFile *importer.Match  `json:"events_file,omitempty"`
	Warnings   []report.Warning `json:"warnings"`
	Notes      []string         `json:"notes"`
}

// A Split is the part of a result that is about groups.
type Split struct {
	By string `json:"by"`
	// Groups has those that have units.
	Groups []Group `json:"groups"`
	// GroupsDifferP is the least of the first metric's, or nil if it has none.
	GroupsDifferP *float64 `json:"groups_differ_p"`
}

// A Group has the units with one value. Its Metrics follow the result's, and are corrected for the number of groups.
type Group struct {
	Name    string       `json:"name"`
	Units   report.Units `json:"units"`
	Metrics []Metric     `json:"metrics"`
}

// A Metric is one treatment's result on one metric.
type Metric struct {
	// Variant names the treatment, if there are several.
	Variant string `json:"variant,omitempty"`
	report.Metric
	// These test whether the groups' headlines differ, and their provisional results. Each is
	// nil unless it is over all units, and two groups have an interval.
	GroupsDifferP            *float64 `json:"groups_differ_p,omitempty"`
	ProvisionalGroupsDifferP *float64 `json:"provisional_groups_differ_p,omitempty"`
}

// result scores the sums. by is empty if the units were not grouped.
func (s *sums) result(by string, names []string) Result {
	run, whole := &s.run.Run, s.whole()
	r := Result{
		Flag: run.Spec.Flag, Run: run.Number, State: run.State, Serve: run.Serve, Exploratory: true, Alpha: run.Spec.Alpha, GeneratedAt: s.run.At.UTC(),
		Units: s.units(whole), Metrics: s.score(whole, 1), Warnings: []report.Warning{}, Notes: []string{},
	}
	if by == "" {
		return r
	}
	r.Split = &Split{By: by, Groups: []Group{}}
	var parts []part
	for i, p := range s.groups {
		if units := s.units(p); units.Total() > 0 {
			r.Groups, parts = append(r.Groups, Group{Name: names[i], Units: units}), append(parts, p)
		}
	}
	if parts == nil {
		return r
	}
	for i, p := range parts {
		r.Groups[i].Metrics = s.score(p, len(parts))
	}
	r.compareGroups(run.Spec.TreatmentCount())
	r.Warnings = append(r.Warnings, s.checkSpread(r.Split, parts, whole)...)
	return r
}

func (s *sums) units(p part) (u report.Units) {
	for stage := range p.rows {
		u.Control += s.count(p, stage, experiment.Control)
		for arm := experiment.Treatment; int(arm) < s.table.Arms; arm++ {
			u.Treatment += s.count(p, stage, arm)
		}
	}
	return u
}

// score returns the results of one of so many groups.
func (s *sums) score(p part, groups int) (results []Metric) {
	t := s.tally(p)
	for i, m := range s.metrics {
		// To the report, the metric is one of a run that began when it joined.
		covered := t
		covered.Stages = t.Stages[min(m.joining.Stage, len(t.Stages)):]
		covered.Run.Joinings = []experiment.Joining{{Stage: m.joining.Stage, At: m.joining.At}}
		for arm := experiment.Treatment; int(arm) < s.table.Arms; arm++ {
			results = append(results, Metric{Variant: s.variant(arm), Metric: report.InGroup(covered, i, arm, groups)})
		}
	}
	return results
}

// variant is empty for a run's only treatment.
func (s *sums) variant(treatment experiment.Arm) string {
	if s.run.Run.Spec.TreatmentCount() == 1 {
		return ""
	}
	return s.table.ArmName(treatment)
}
