package report

import (
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// Summary returns the verdict as a sentence for a person. Its wording may
// change; programs should read Verdict.
func (m Metric) Summary() string {
	if m.ATE == nil || m.Interval == nil {
		return fmt.Sprintf("Too little data to judge: %s.", m.Reason)
	}
	scale := m.scale()
	if m.Verdict == Inconclusive {
		return fmt.Sprintf("No clear difference: the treatment may lower %s by up to %s, or raise it by up to %s.",
			m.Name, scale.Size(m.Interval[0]), scale.Size(m.Interval[1]))
	}
	verb := "raises"
	if *m.ATE < 0 {
		verb = "lowers"
	}
	// Without a closed window, outcomes that only come sooner look like more of them.
	var caveat string
	if m.Window == 0 || m.Provisional != nil && *m.Provisional == m.Result {
		caveat = " so far"
	}
	return fmt.Sprintf("The treatment is %s: it %s %s by about %s%s.", m.Verdict, verb, m.Name, scale.Size(*m.ATE), caveat)
}

// Traits says what kind of metric this is. Its wording may change.
func (m Metric) Traits() string {
	traits := []string{string(m.Kind), "higher is better"}
	if m.Kind == experiment.Ratio {
		traits[0] = m.Numerator + " over " + m.Denominator
	}
	if m.Goal == experiment.Decrease {
		traits[1] = "lower is better"
	}
	add := func(trait string, has bool) {
		if has {
			traits = append(traits, trait)
		}
	}
	add(m.Only, m.Only != "")
	add("after "+m.After.String(), m.After > 0)
	add(m.Window.String()+" window", m.Window > 0)
	add("guardrail", m.Guardrail)
	add("margin "+display.ScaleOf(m.Kind, nil).Margin(m.Margin), m.Margin > 0)
	return strings.Join(traits, ", ")
}

// AdjustedFor names the covariates in a few words, which may change.
func (r Report) AdjustedFor() string {
	if len(r.Covariates) > 2 {
		return fmt.Sprintf("%d covariates", len(r.Covariates))
	}
	return r.Covariate + strings.Join(r.Covariates, " and ")
}

// Notes returns what a person should know that is no fault of the run: that the
// allocation favours the arm which is doing worse. The wording may change.
func (r Report) Notes() []string {
	if r.State != experiment.Running || r.Design == neyman.Fixed {
		return nil
	}
	var notes []string
	note := func(where string, allocation float64, metrics []Metric) {
		if arm, share, ok := favoursWorse(allocation, metrics); ok {
			notes = append(notes, fmt.Sprintf("The allocation sends %s of new units%s to %s, which is doing worse on %s.",
				display.Percent(share), where, arm, metrics[0].Name))
		}
	}
	if len(r.Segments) == 0 {
		note("", r.Allocation, r.Metrics)
	}
	for _, s := range r.Segments {
		note(" in segment "+s.Name, s.Allocation, s.Metrics)
	}
	if notes == nil {
		return nil
	}
	return append(notes, "This is not a bandit: it favours the noisier arm, to measure the effect sooner. To limit the cost, stop the run once you have your answer.")
}

// lopsided is the share of units from which one arm counts as favoured.
const lopsided = 0.55

func favoursWorse(allocation float64, metrics []Metric) (arm experiment.Arm, share float64, ok bool) {
	if len(metrics) == 0 {
		return arm, 0, false
	}
	m := metrics[0]
	if m.Verdict == Collecting && m.Provisional != nil {
		m = m.provisional()
	}
	if m.Verdict == Collecting || m.ATE == nil || *m.ATE == 0 {
		return arm, 0, false
	}
	if (*m.ATE > 0) == (m.Goal == experiment.Increase) {
		return experiment.Control, 1 - allocation, 1-allocation >= lopsided
	}
	return experiment.Treatment, allocation, allocation >= lopsided
}

// provisional returns the metric with its provisional result as the headline.
func (m Metric) provisional() Metric {
	m.Result = *m.Provisional
	return m
}

func (m Metric) scale() display.Scale {
	return display.ScaleOf(m.Kind, m.SE, m.Control.Mean, m.Treatment.Mean)
}
