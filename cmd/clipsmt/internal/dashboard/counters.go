package dashboard

import "github.com/clipsmt/clipsmt/report"

type counter struct {
	Label string
	Value int64
}

// counters returns the events that counted, and whatever else has happened.
func counters(c report.Health) []counter {
	shown := []counter{{"Events counted", c.Events}}
	others := []counter{
		{"Events of units not enrolled", c.UnknownUnit},
		{"Events before enrolment", c.BeforeEnrolment},
		{"Events after the window", c.AfterWindow},
		{"Arrived after the stop", c.AfterStop},
		{"Duplicate events", c.Duplicate},
		{"Events with an invalid value", c.InvalidValue},
		{"Events dated in the future", c.FutureEvent},
		{"Calls with no unit id", c.MissingID},
		{"Evaluations of the wrong type", c.TypeMismatch},
		{"Answered from the last known allocation", c.Fallback},
		{"Shown the other arm", c.Crossed},
		{"Lost to a full queue", c.Dropped},
		{"Units forgotten", c.Forgotten},
	}
	if t := c.Traffic; t != nil {
		e := t.Evaluations
		others = append(others, []counter{
			{"Evaluations that got an arm", e.Admitted},
			{"Evaluations outside the audience", e.Outside},
			{"Evaluations that were excluded", e.Excluded},
			{"Evaluations with no unit id", e.NoID},
			{"Evaluations that the flag's provider failed", e.Error},
			{"Evaluations with the flag disabled", e.Disabled},
			{"Evaluations left to the caller's default", e.NoValue},
			{"Bulk evaluations of units not enrolled", e.Bulk},
			{"Evaluations that got no arm because enrolment had ended or was on hold", e.Paused},
			{"Evaluations of overridden units", e.Overridden},
			{"Events of overridden units", t.OverriddenEvents},
			{"Evaluations outside the ramp's share", e.Unsampled},
			{"Events outside the ramp's share", t.UnsampledEvents},
			{"Units served another value than their arm's, roughly", t.Strayed.Total()},
			{"Events with an unusable event id", t.BadEventID},
			{"Events with an unreadable timestamp", t.BadTimestamp},
		}...)
		for _, a := range t.Attributes {
			name, holders := a.Name+" ("+a.Key+")", "Contexts"
			if a.Key == "where" {
				holders = "Events"
			}
			others = append(others, []counter{
				{holders + " without " + name, a.Absent},
				{holders + " with an unlisted or unreadable " + name, a.Unusable},
				{holders + " with a misspelt " + name, a.Misspelt},
				{holders + " with a clamped " + name, a.Clamped},
			}...)
		}
	}
	for _, m := range c.ByMetric {
		others = append(others, counter{"Events too early for " + m.Metric, m.TooEarly}, counter{"Events that " + m.Metric + " does not pick", m.PassedOver},
			counter{"Events that arrived in a closed window of " + m.Metric, m.AfterClose})
	}
	for _, other := range others {
		if other.Value != 0 {
			shown = append(shown, other)
		}
	}
	return shown
}
