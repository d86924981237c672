package provider

import (
	"slices"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// A covariate is one of a spec's, ready to be read from contexts.
type covariate struct {
	experiment.Predictor
	// key is its name in the run's traffic.
	key string
	// folded has each of its values without case and separators.
	folded map[string]bool
}

func newCovariates(spec experiment.Spec) (all []covariate) {
	for _, p := range spec.Predictors() {
		c := covariate{p, "covariates." + p.Attribute, foldAll(p.Values)}
		if spec.Covariate != nil {
			c.key = "covariate"
		}
		all = append(all, c)
	}
	return all
}

// appendCovariates appends a unit's value for each of the spec's columns.
func (r *liveRun) appendCovariates(x []float64, attributes openfeature.FlattenedContext) []float64 {
	for i := range r.covariates {
		switch c := &r.covariates[i]; {
		case c.History != "":
			x = append(x, 0)
		case c.Values != nil:
			x = r.appendCategory(x, c, r.readAndCount(attributes, c.Attribute, c.key))
		default:
			x = append(x, r.number(c, r.readAndCount(attributes, c.Attribute, c.key)))
		}
	}
	return x
}

func (r *liveRun) number(c *covariate, a experiment.Attribute) float64 {
	x, isNumber := a.Number()
	switch {
	case isNumber && (x < c.Min || x > c.Max):
		r.traffic.count(experiment.SeenClamped, c.key, 1)
	case !isNumber && !a.IsZero():
		r.traffic.count(experiment.SeenUnusable, c.key, 1)
	}
	return min(max(x, c.Min), c.Max)
}

// appendCategory gives 1 to each value that the attribute spells, which for a list may be several.
func (r *liveRun) appendCategory(x []float64, c *covariate, a experiment.Attribute) []float64 {
	for _, value := range c.Values {
		if x = append(x, 0); a.Spells(func(text string) bool { return text == value }) {
			x[len(x)-1] = 1
		}
	}
	if !a.IsZero() && !slices.Contains(x[len(x)-len(c.Values):], 1) {
		r.countUnmatched(a, c.key, c.folded)
	}
	return x
}
