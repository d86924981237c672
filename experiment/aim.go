package experiment

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/neyman"
)

// An Aim says what a treatment must show before it is shipped.
//
// Under either aim, a margin is harm that is acceptable. In a spec with no aim, a
// metric that is shown to be worse stands in the way even if that is within its margin.
type Aim string

// The aims.
const (
	Gain   Aim = "gain"    // the first metric is better
	NoHarm Aim = "no_harm" // any harm is within the margins
)

// AcceptableHarm returns the metric's margin, of whichever kind. It is the zero Margin if there is none.
func (m Metric) AcceptableHarm() neyman.Margin {
	return neyman.Margin{Absolute: m.Margin, Relative: m.RelativeMargin}
}

// HasMargin reports whether the metric has a margin of either kind.
func (m Metric) HasMargin() bool { return m.Margin != 0 || m.RelativeMargin != 0 }

// ParseMargin reads a margin as a spec has it. "10%" is relative to control's mean.
// "0.002" is absolute, and so is "0.2pp", which is the same in percentage points.
func ParseMargin(text string) (neyman.Margin, error) {
	number, unit := cutMarginUnit(text)
	if !decimal.MatchString(number) {
		return neyman.Margin{}, fmt.Errorf("%s is no margin; give %s", quote(text), marginExamples)
	}
	v, _ := strconv.ParseFloat(strings.ReplaceAll(number, "_", ""), 64) // past its range it is infinite
	return marginIn(unit, v), nil
}

const marginExamples = "a share of control's mean, such as 10%, or an amount, such as 0.002 or 0.2pp"

// cutMarginUnit returns a margin's number, and its unit: "%", "pp" or "".
func cutMarginUnit(text string) (number, unit string) {
	for _, unit := range []string{"%", "pp"} {
		if number, found := strings.CutSuffix(strings.ToLower(text), unit); found {
			return strings.TrimSpace(number), unit
		}
	}
	return text, ""
}

func marginIn(unit string, v float64) neyman.Margin {
	switch unit {
	case "%":
		return neyman.Margin{Relative: hundredth(v)}
	case "pp":
		return neyman.Margin{Absolute: hundredth(v)}
	}
	return neyman.Margin{Absolute: v}
}

// hundredth rounds, since only dividing by 100 would make 0.7pp differ from 0.007 in its last digit.
func hundredth(v float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v/100, 'g', 15, 64), 64)
	return rounded
}

// margin reads the key of that name, and returns the unit that it was written with.
func (d *decoder) margin(key string, n *node, m *Metric) (unit string) {
	number := *n
	if number.text, unit = cutMarginUnit(n.text); !decimal.MatchString(strings.Replace(number.text, ",", ".", 1)) && !thousands.MatchString(number.text) {
		d.wrong(key, n, marginExamples)
		return ""
	}
	var v float64
	d.number(&v)(key, &number)
	margin := marginIn(unit, v)
	m.Margin, m.RelativeMargin = margin.Absolute, cmp.Or(margin.Relative, m.RelativeMargin)
	return unit
}

func (c *checker) aim(s Spec) {
	if (s.Aim != "" || c.written("aim")) && !oneOf(c, "aim", s.Aim, Gain, NoHarm) {
		return
	}
	for i, m := range s.Metrics {
		switch key := item("metrics", i) + ".margin"; {
		case s.Aim == "" && m.RelativeMargin != 0:
			c.failf(key, "is relative, which needs an aim; add aim: gain or aim: no_harm, or give an amount")
		case s.Aim == NoHarm && i == 0 && !m.HasMargin() && !c.written(key):
			c.failf(key, "is missing; under aim no_harm the first metric needs the harm that is acceptable: %s", marginExamples)
		}
	}
}

func (c *checker) margin(key string, m Metric) {
	size := m.Margin + m.RelativeMargin
	switch {
	case !m.HasMargin() && !c.written(key):
	case m.Margin != 0 && m.RelativeMargin != 0:
		c.failf(key, "is both absolute and relative; keep one of them")
	case !(size > 0 && size <= maxBound):
		c.failf(key, "%v is out of range; give the size of the harm that is acceptable, above 0 whatever the goal", size)
	case m.Kind == Binary && m.Margin >= 1:
		c.failf(key, "%v would accept any harm to a rate; give a share, such as 0.002 for 0.2 percentage points", m.Margin)
	case m.RelativeMargin >= 1 && m.Goal == Increase && m.Kind != Ratio && m.Min == 0:
		c.failf(key, "%.12g%% would accept any fall; give less than 100%%, or goal: decrease if less is better", 100*m.RelativeMargin)
	}
}

// tinyRelativeMargin is below any that a rate could be shown to meet without millions of units.
const tinyRelativeMargin = 0.01

func (d *doubts) margins(s Spec) {
	for i, m := range s.Metrics {
		key := item("metrics", i) + ".margin"
		switch lo, hi := m.Bounds(); {
		case !m.HasMargin():
		case i == 0 && s.Aim != NoHarm && (s.Aim == "" || !m.Guardrail):
			d.add("idle_margin", key, m.Name,
				"the margin of "+quote(m.Name)+" decides nothing, because the first metric must be better to ship",
				"set aim: no_harm if it need only be no worse, put first the metric that should improve, or remove the margin")
		case m.Margin >= hi-lo && m.Kind != Percentile:
			d.add("idle_margin", key, m.Name,
				fmt.Sprintf("a margin of %v accepts any harm to %s, whose outcomes span only %v", m.Margin, quote(m.Name), hi-lo),
				"give the acceptable harm to its mean, in the metric's own units")
		case m.Kind == Binary && m.RelativeMargin > 0 && m.RelativeMargin < tinyRelativeMargin:
			d.add("tiny_margin", key, m.Name,
				fmt.Sprintf("a margin of %.12g%% is that share of control's rate, which may take millions of units to meet", 100*m.RelativeMargin),
				fmt.Sprintf("write %.12gpp if you mean percentage points", 100*m.RelativeMargin))
		}
	}
}
