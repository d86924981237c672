package replay

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
)

// A covariate is a column of the table that the spec adjusts for.
type covariate struct {
	experiment.Predictor
	// column is its index among the table's covariates.
	column int
}

// addCovariates puts a lone column of numbers under the spec's covariate, and
// any others under its covariates.
func (p *Plan) addCovariates(t *table.Table, columns []string) error {
	width := 0
	for i, column := range columns {
		c := covariate{experiment.Predictor{Attribute: fmt.Sprintf("covariate%d", i+1)}, i}
		switch lo, hi := span(t, func(r table.Rows) []float64 { return r.Covariates[i] }); {
		case lo == hi && t.Categories[i] != nil:
			p.notef("column %q is %q in every row, so it is not used as a covariate", column, t.Categories[i][0])
			continue
		case lo == hi:
			p.notef("column %q is %v in every row, so it is not used as a covariate", column, lo)
			continue
		case t.Categories[i] != nil:
			p.notef("column %q has text, so it is used as a category with the values %.30q", column, t.Categories[i])
			for place := range t.Categories[i] {
				c.Values = append(c.Values, fmt.Sprintf("value%d", place+1))
			}
		default:
			c.Min, c.Max = lo, hi
		}
		p.covariates, width = append(p.covariates, c), width+max(len(c.Values), 1)
	}
	if width > experiment.MaxColumns {
		return fmt.Errorf("the covariates come to %d columns, with one for each value of a category; keep at most %d", width, experiment.MaxColumns)
	}
	lone := len(columns) == 1 && t.Categories[0] == nil
	if lone && len(p.covariates) > 0 {
		p.covariates[0].Attribute = "covariate"
	}
	p.Spec = withCovariates(p.Spec, p.covariates, lone)

	// The file's own names replace those above wherever a spec allows them.
	rename := func(i int, change func(*covariate)) {
		renamed := slices.Clone(p.covariates)
		change(&renamed[i])
		if s := withCovariates(p.Spec, renamed, lone); s.Validate() == nil {
			p.Spec, p.covariates = s, renamed
		}
	}
	for i, c := range p.covariates {
		name := strings.TrimSpace(columns[c.column])
		taken := slices.ContainsFunc(p.covariates, func(other covariate) bool { return strings.EqualFold(other.Attribute, name) })
		if !taken && name != experiment.TargetingKey && name != segmentAttribute {
			rename(i, func(c *covariate) { c.Attribute = name })
		}
		rename(i, func(c *covariate) { c.Values = t.Categories[c.column] })
	}
	return nil
}

func withCovariates(s experiment.Spec, covariates []covariate, lone bool) experiment.Spec {
	s.Covariates = nil
	for _, c := range covariates {
		if lone {
			s.Covariate = &experiment.Covariate{Attribute: c.Attribute, Min: c.Min, Max: c.Max}
		} else {
			s.Covariates = append(s.Covariates, c.Predictor)
		}
	}
	return s
}

// appendColumns appends what a row's covariates come to in the spec's columns.
func appendColumns(x []float64, covariates []covariate, r row) []float64 {
	for _, c := range covariates {
		cell := r.covariates[c.column]
		if c.Values == nil {
			x = append(x, cell)
			continue
		}
		x = append(x, make([]float64, len(c.Values))...)
		if cell != table.NoCategory {
			x[len(x)-len(c.Values)+int(cell)] = 1
		}
	}
	return x
}
