package experiment

import (
	"fmt"
	"slices"
	"strings"
)

// A Covariate is a numeric context attribute, read at enrolment, that predicts
// outcomes. It is clamped to Min and Max; a missing one counts as 0.
type Covariate struct {
	Attribute string  `json:"attribute"`
	Min       float64 `json:"min,omitempty"`
	Max       float64 `json:"max"`
}

// A Predictor is an entry of a spec's Covariates. It takes one of three forms.
type Predictor struct {
	// Attribute with Min and Max is a number, as in [Covariate].
	Attribute string  `json:"attribute,omitempty"`
	Min       float64 `json:"min,omitempty"`
	Max       float64 `json:"max,omitempty"`
	// Attribute with Values is a category. Each value has a column that is 1 or 0.
	Values []string `json:"values,omitempty"`
	// History names a metric. The covariate is the unit's clamped total of it in
	// the Lookback before the run began, which clipsmt import fills in.
	History  string   `json:"history,omitempty"`
	Lookback Duration `json:"lookback,omitempty"`
}

// String names the covariate for a person.
func (p Predictor) String() string {
	if p.History != "" {
		return fmt.Sprintf("%s in the %s before the run", p.History, p.Lookback.Short())
	}
	return p.Attribute
}

// Predictors returns the spec's covariates, whichever key it has them under.
func (s Spec) Predictors() []Predictor {
	if c := s.Covariate; c != nil {
		return []Predictor{{Attribute: c.Attribute, Min: c.Min, Max: c.Max}}
	}
	return s.Covariates
}

// A Column is one of the numbers that a unit's covariates come to.
type Column struct {
	// Name is its name in an export.
	Name     string
	Min, Max float64
	// Lookback is 0 unless it is history, and then Metric is the index of its metric.
	Lookback Duration
	Metric   int
}

// Columns returns those of a valid spec, in the order of its covariates.
func (s Spec) Columns() (columns []Column) {
	for _, p := range s.Predictors() {
		columns = append(columns, p.columns(s.Metrics)...)
	}
	if s.Covariate != nil {
		columns[0].Name = "covariate"
	}
	return columns
}

func (p Predictor) columns(metrics []Metric) (columns []Column) {
	if i := indexOf(metrics, p.History); p.History != "" && i >= 0 {
		lo, hi := metrics[i].Bounds()
		return []Column{{fmt.Sprintf("history_%s_%s", p.History, p.Lookback), lo, hi, p.Lookback, i}}
	}
	if p.Values == nil {
		return []Column{{Name: "covariate_" + p.Attribute, Min: p.Min, Max: p.Max}}
	}
	for _, value := range p.Values {
		columns = append(columns, Column{Name: "covariate_" + p.Attribute + "_" + value, Max: 1})
	}
	return columns
}

func (c *checker) covariates(s Spec) {
	if s.Covariate != nil {
		c.numeric("covariate", s.Predictors()[0])
		if len(s.Covariates) > 0 {
			c.failf("covariates", "is given beside covariate; move that into this list")
		}
		return
	}
	if len(s.Covariates) > MaxColumns {
		c.failf("covariates", "has %d entries; keep at most %d", len(s.Covariates), MaxColumns)
		return
	}
	var names []string
	for i, p := range s.Covariates {
		key, before := item("covariates", i), len(c.problems)
		switch {
		case p.History != "" || p.Lookback != 0 || c.written(key+".history") || c.written(key+".lookback"):
			c.history(key, p, s.Metrics)
		case p.Values != nil:
			c.category(key, p)
		default:
			c.numeric(key, p)
		}
		if len(c.problems) > before {
			continue
		}
		for _, column := range p.columns(s.Metrics) {
			// Warehouses fold the case of column names.
			same := func(name string) bool { return strings.EqualFold(name, column.Name) }
			if slices.ContainsFunc(names, same) {
				c.failf(key, "repeats the column %s; list each covariate and value once", quote(column.Name))
			} else if slices.ContainsFunc(s.Metrics, func(m Metric) bool { return same(m.Name) }) {
				c.failf(key, "its column in the export, %s, has a metric's name; rename the metric", quote(column.Name))
			}
			names = append(names, column.Name)
		}
	}
	if len(names) > MaxColumns {
		c.failf("covariates", "come to %d columns, with one for each of their values; keep at most %d", len(names), MaxColumns)
	}
}

func (c *checker) numeric(key string, p Predictor) {
	c.name(key+".attribute", p.Attribute, "a context attribute")
	minOK, maxOK := c.bound(key+".min", p.Min), c.bound(key+".max", p.Max)
	switch {
	// The stored form of a list's entry leaves out a max of 0.
	case c.leftOut(key+".max") && (key == "covariate" || p.Min >= 0):
		c.failf(key+".max", "is missing; give the cap on the attribute's value")
	case minOK && maxOK && p.Min >= p.Max:
		c.failf(key+".max", "%v is not above min %v; give the cap on the attribute's value", p.Max, p.Min)
	}
}

func (c *checker) category(key string, p Predictor) {
	c.name(key+".attribute", p.Attribute, "a context attribute")
	const why = "does not apply beside values; remove one of them"
	c.unused(key+".min", p.Min != 0, why)
	c.unused(key+".max", p.Max != 0, why)
	if n := len(p.Values); n == 0 || n > MaxColumns {
		c.failf(key+".values", "has %d entries; list 1 to %d of the attribute's values, such as [pro, team]", n, MaxColumns)
		return
	}
	for i, value := range p.Values {
		c.name(item(key+".values", i), value, "a value of the attribute")
	}
}

func (c *checker) history(key string, p Predictor, metrics []Metric) {
	c.reference(key+".history", p.History, metrics)
	if p.Lookback < minWindow {
		c.failf(key+".lookback", "is missing or below %v; give how far back from the run's start to look, such as 28d", minWindow.Short())
	}
	const why = "does not apply to history, which has its metric's events and bounds; remove it"
	c.unused(key+".attribute", p.Attribute != "", why)
	c.unused(key+".values", p.Values != nil, why)
	c.unused(key+".min", p.Min != 0, why)
	c.unused(key+".max", p.Max != 0, why)
}
