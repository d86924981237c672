package replay

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
)

type row struct {
	outcome    float64
	covariates []float64
	// rank is the one covariate, or what several predict.
	rank float64
}

// A stratum is one segment's rows by arm, in order of rank.
type stratum struct {
	name string
	arms [][]row
}

func newStratum(name string, t *table.Table) *stratum {
	return &stratum{name, make([][]row, len(t.Arms))}
}

func (s *stratum) size() (n int) {
	for _, rows := range s.arms {
		n += len(rows)
	}
	return n
}

func (s *stratum) hasEveryArm() bool {
	return !slices.ContainsFunc(s.arms, func(rows []row) bool { return len(rows) == 0 })
}

func (s *stratum) absorb(other *stratum) {
	for arm := range s.arms {
		s.arms[arm] = append(s.arms[arm], other.arms[arm]...)
	}
}

// A population draws units from a table. Each stratum has rows of every arm.
type population struct {
	strata []*stratum
	size   int
	// leftOut counts the rows that are in no stratum.
	leftOut int
	// unrelated is the share of units whose covariates have nothing to do with their outcomes.
	unrelated float64
}

// A unit is known in full before it enrols; only its arm's outcome is tracked.
type unit struct {
	segment    string
	covariates []float64
	// outcomes follows the table's arms.
	outcomes []float64
}

// newPopulation gives a stratum to each of the commonest segments whose name is
// allowed, and pools the other rows under experiment.OtherSegment. If an arm
// has none of those, its outcomes there are unknown, so they are left out.
func newPopulation(t *table.Table, covariates []covariate, allowed func(segment string) bool) *population {
	p := new(population)
	other := newStratum(experiment.OtherSegment, t)
	for _, s := range bySegment(t) {
		if len(p.strata) < experiment.MaxSegments && s.hasEveryArm() && allowed(s.name) {
			p.strata = append(p.strata, s)
		} else {
			other.absorb(s)
		}
	}
	if other.hasEveryArm() {
		p.strata = append(p.strata, other)
	} else {
		p.leftOut = other.size()
	}
	var groups [][]row
	for _, s := range p.strata {
		p.size += s.size()
		groups = append(groups, s.arms...)
	}
	p.sort(groups, covariates)
	return p
}

func (p *population) sort(groups [][]row, covariates []covariate) {
	switch {
	case len(covariates) == 0:
		return
	case len(covariates) == 1 && covariates[0].Values == nil:
		for _, rows := range groups {
			for i := range rows {
				rows[i].rank = rows[i].covariates[covariates[0].column]
			}
		}
	default:
		p.unrelated = 1 - predict(groups, covariates)
	}
	for _, rows := range groups {
		slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(a.rank, b.rank) })
	}
}

// bySegment returns the largest first.
func bySegment(t *table.Table) []*stratum {
	strata := map[string]*stratum{}
	for arm, rows := range t.Arms {
		for i, outcome := range rows.Outcomes {
			r, name := row{outcome: outcome}, ""
			for _, column := range rows.Covariates {
				r.covariates = append(r.covariates, column[i])
			}
			if rows.Segments != nil {
				name = rows.Segments[i]
			}
			if strata[name] == nil {
				strata[name] = newStratum(name, t)
			}
			strata[name].arms[arm] = append(strata[name].arms[arm], r)
		}
	}
	return slices.SortedFunc(maps.Values(strata), func(a, b *stratum) int {
		return cmp.Or(cmp.Compare(b.size(), a.size()), cmp.Compare(a.name, b.name))
	})
}

// segments returns the strata's names, without experiment.OtherSegment.
func (p *population) segments() (names []string) {
	for _, s := range p.strata {
		if s.name != experiment.OtherSegment {
			names = append(names, s.name)
		}
	}
	return names
}

// draw returns a unit. Its segment and covariates must be fixed before its arm
// is, yet go with its outcome as they do in the file. So it takes a row from
// each arm, of one segment and at one quantile of the rank. Within the segment,
// every row of an arm is then equally likely.
func (p *population) draw(rng *rand.Rand) unit {
	i := 0
	for at := rng.IntN(p.size); at >= p.strata[i].size(); i++ {
		at -= p.strata[i].size()
	}
	s, quantile := p.strata[i], rng.Float64()
	pick := func(rows []row) row { return rows[int(quantile*float64(len(rows)))] }
	outcomes := make([]float64, len(s.arms))
	for arm, rows := range s.arms {
		outcomes[arm] = pick(rows).outcome
	}
	arm := rng.IntN(len(s.arms))
	donor := pick(s.arms[arm])
	if p.unrelated > 0 && rng.Float64() < p.unrelated {
		donor = s.arms[arm][rng.IntN(len(s.arms[arm]))]
	}
	return unit{s.name, donor.covariates, outcomes}
}
