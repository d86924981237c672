// Package replay reruns a finished A/B test adaptively. It draws units from the
// test's rows and sends them the way an app would: through an OpenFeature
// client, the provider, the plugin and Redis.
package replay

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// Options says how to replay a table.
type Options struct {
	// Flag names the experiment. Default: a fresh name.
	Flag string
	// Design defaults to neyman.Centered.
	Design neyman.Rule
	// Units is how many to enrol. Default: the horizon, or else one for each row.
	Units int64
	// These are as in a spec.
	Horizon int64
	Goal    experiment.Goal
	Aim     experiment.Aim
	Margin  neyman.Margin
	// Seed fixes the units. Their arms also depend on the run's random salt.
	Seed uint64
}

// A Plan is a replay that is ready to run.
type Plan struct {
	// Spec is valid. Its PlannedUnits is the number of units to enrol.
	Spec experiment.Spec
	// Notes has what the user should know of the data before reading the result.
	Notes []string

	// arms gives the place among the table's arms of each of the spec's variants.
	arms       map[string]int
	covariates []covariate
	population *population
	seed       uint64
}

// NewPlan works out the experiment for a table that was read with q.
func NewPlan(t *table.Table, q table.Query, o Options) (*Plan, error) {
	// Apps may share this Redis. With a variant and an event that nobody else
	// has, their units cannot enter the replay, nor its events their experiments.
	tag := "replay-" + strings.ToLower(rand.Text()[:12])
	metric := t.Metric()
	metric.Name, metric.Event, metric.Goal, metric.GoalStated = "outcome", tag, o.Goal, o.Goal == experiment.Increase
	metric.Margin, metric.RelativeMargin = o.Margin.Absolute, o.Margin.Relative
	if o.Horizon > 0 {
		metric.Window = experiment.Duration(window)
	}
	rows := 0
	for _, arm := range t.Arms {
		rows += len(arm.Outcomes)
	}
	p := &Plan{seed: o.Seed, Spec: experiment.Spec{
		Flag:         cmp.Or(o.Flag, tag),
		Metrics:      []experiment.Metric{metric},
		Design:       o.Design,
		Audience:     experiment.Audience{Variants: []string{tag}},
		Aim:          o.Aim,
		Horizon:      o.Horizon,
		PlannedUnits: cmp.Or(o.Units, o.Horizon, int64(rows)),
	}}
	p.addArms(t)
	p.Spec = p.Spec.WithDefaults()
	if err := p.Spec.Validate(); err != nil {
		return nil, err
	}

	// A column lends its name to the report only if a spec allows that name.
	named := p.Spec
	named.Metrics = slices.Clone(named.Metrics)
	named.Metrics[0].Name = strings.TrimSpace(q.Outcome)
	if named.Validate() == nil {
		p.Spec = named
	}
	if lo, hi := span(t, func(r table.Rows) []float64 { return r.Outcomes }); lo == hi {
		p.notef("every outcome is %v, so there is no effect to find and no spread to adapt to", lo)
	}
	if err := p.addCovariates(t, q.Covariates); err != nil {
		return nil, err
	}
	p.population = newPopulation(t, p.covariates, func(segment string) bool {
		s := p.Spec
		s.Segments = &experiment.Segments{Attribute: segmentAttribute, Values: []string{segment}}
		return s.Validate() == nil
	})
	if q.Segment != "" {
		p.addSegments(q.Segment)
	}
	if t.GuessedSegment != "" {
		p.notef("the file is not in Unicode, so segments such as %q were read as Windows-1252; if that is misspelt, save the file as UTF-8", t.GuessedSegment)
	}
	return p, nil
}

func (p *Plan) notef(format string, args ...any) {
	p.Notes = append(p.Notes, fmt.Sprintf(format, args...))
}

const segmentAttribute = "segment"

func (p *Plan) addSegments(column string) {
	names, strata := p.population.segments(), p.population.strata
	allArms, lack := "both arms", "they are all in one arm"
	if p.Spec.Treatments != nil {
		allArms, lack = "every arm", "some arm has none of them"
	}
	if len(names) == 0 {
		p.notef("no value of column %q has rows in %s and a name that a segment may have, so there are no segments", column, allArms)
		return
	}
	p.Spec.Segments = &experiment.Segments{Attribute: segmentAttribute, Values: names}
	if n := p.population.leftOut; n > 0 {
		p.notef("the replay leaves out %d of the rows: their values of column %q have no segment of their own, and %s", n, column, lack)
	}
	if len(strata) > len(names) {
		p.notef("%d rows are in the segment %q; a segment of its own goes to the %d commonest values of column %q that have rows in %s and a valid name",
			strata[len(names)].size(), experiment.OtherSegment, experiment.MaxSegments, column, allArms)
	}
}

// span returns the least and the greatest value of a column, over all arms.
func span(t *table.Table, column func(table.Rows) []float64) (lo, hi float64) {
	lo, hi = math.Inf(1), math.Inf(-1)
	for _, rows := range t.Arms {
		lo, hi = min(lo, slices.Min(column(rows))), max(hi, slices.Max(column(rows)))
	}
	return lo, hi
}
