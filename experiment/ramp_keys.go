package experiment

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// This file reads and checks the keys by which a rollout runs itself: ramp and auto.

const (
	maxShares = 20
	minEvery  = Duration(time.Second)
)

func (d *decoder) ramp(out **Ramp) reader {
	return func(key string, n *node) {
		r := new(Ramp)
		d.fields(key, n, map[string]reader{"shares": list(d, &r.Shares, d.share), "every": d.duration(&r.Every)})
		*out = r
	}
}

// share reads a fraction, or a percentage.
func (d *decoder) share(out *float64) reader {
	return func(key string, n *node) {
		number := *n
		digits, percent := strings.CutSuffix(n.text, "%")
		if number.text = strings.TrimSpace(digits); !decimal.MatchString(strings.Replace(number.text, ",", ".", 1)) {
			d.wrong(key, n, "a share of the audience, such as 10% or 0.1")
			return
		}
		if d.number(out)(key, &number); percent {
			*out = hundredth(*out)
		}
	}
}

func percent(share float64) string { return fmt.Sprintf("%.12g%%", 100*share) }

func (c *checker) ramp(r Ramp) {
	switch n := len(r.Shares); {
	case n == 0:
		c.failf("ramp.shares", "is missing; list the part of the audience in each step, such as [2%%, 10%%, 50%%, 100%%]")
	case n > maxShares:
		c.failf("ramp.shares", "has %d entries; keep at most %d", n, maxShares)
		return
	}
	for i, share := range r.Shares {
		switch key := item("ramp.shares", i); {
		case share > 1 && share <= 100:
			c.failf(key, "%s is more than the whole audience; give up to 100%%, and write a percentage with its sign", percent(share))
		case !(share >= leastShare && share <= 1):
			c.failf(key, "%s is out of range; give from %s to 100%%", percent(share), percent(leastShare))
		case i > 0 && r.Shares[i-1] <= 1 && share <= r.Shares[i-1]:
			c.failf(key, "%s does not rise from %s; each share must be above the one before, since enrolled units keep their arms", percent(share), percent(r.Shares[i-1]))
		}
	}
	switch {
	case r.Every == 0 && !c.written("ramp.every"):
		if len(r.Shares) > 1 {
			c.failf("ramp.every", "is missing; give the least time that a step lasts, such as 1h")
		}
	case r.Every < minEvery:
		c.failf("ramp.every", "%v is too short; give at least %v, such as 1h", r.Every.Short(), minEvery.Short())
	}
}

func (c *checker) auto(actions []AutoAction) {
	for i, action := range actions {
		switch key := item("auto", i); {
		case action == "review":
			c.failf(key, "review asks for a person, so a run cannot carry it out; remove it")
		case oneOf(c, key, action, AutoShip, AutoRevert, AutoNoGain) && slices.Contains(actions[:i], action):
			c.failf(key, "%s is listed twice; remove one", action)
		}
	}
}

func (d *doubts) ramp(s Spec) {
	if s.Ramp == nil || len(s.Ramp.Shares) < 2 {
		return
	}
	watched := func(m Metric) bool { return m.Guardrail }
	if !slices.ContainsFunc(s.Metrics, watched) {
		watched = Metric.HasMargin
	}
	if !slices.ContainsFunc(s.Metrics, watched) {
		d.add("unwatched_ramp", "ramp", "",
			"no metric is a guardrail or has a margin, so no harm would stop the run before it reaches "+percent(slices.Max(s.Ramp.Shares)),
			"add a guardrail, such as one on errors")
	}
	for _, m := range s.Metrics {
		if needs := m.timeToShowHarm(); watched(m) && needs >= s.Ramp.Every {
			d.add("short_steps", "ramp.every", m.Name,
				fmt.Sprintf("a step of %v is over before %s can be judged on its units, which takes %v", s.Ramp.Every.Short(), quote(m.Name), needs.Short()),
				"lengthen the steps, or watch a bad event that comes at once, such as an error")
		}
	}
}

// timeToShowHarm returns how long after a unit's enrolment its outcome can first count against the treatment.
// A guardrail counts a bad event, or a percentile's value, at once. Anything else waits for the window to close.
func (m Metric) timeToShowHarm() Duration {
	if m.Guardrail && (m.Goal == Decrease || m.Kind == Percentile) {
		return m.After
	}
	return max(m.After, m.Window)
}

func (d *doubts) auto(s Spec) {
	i := slices.Index(s.Auto, AutoNoGain)
	switch key := item("auto", i); {
	case i < 0:
	case s.Aim == NoHarm:
		d.add("idle_auto", key, "", "a run under aim no_harm never ends in no_gain", "remove it")
	case s.Horizon == 0:
		d.add("idle_auto", key, "", "a run without a horizon never ends in no_gain", "give the horizon that clipsmt plan works out, or remove it")
	}
}
