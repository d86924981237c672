package dashboard

import "github.com/clipsmt/clipsmt/report"

type counter struct {
	Label string
	Value int64
}

// counters returns the events that counted, and whatever else has happened.
func counters(c report.Health) []counter {
	shown := []counter{{"Events counted", c.Events}}
	for _, other := range []counter{
		{"Events of units not enrolled", c.UnknownUnit},
		{"Events before enrolment", c.BeforeEnrolment},
		{"Events after the window", c.AfterWindow},
		{"Arrived after the stop", c.AfterStop},
		{"Duplicate events", c.Duplicate},
		{"Events with an invalid value", c.InvalidValue},
		{"Calls with no unit id", c.MissingID},
		{"Evaluations of the wrong type", c.TypeMismatch},
		{"Answered from the last known allocation", c.Fallback},
		{"Shown the other arm", c.Crossed},
		{"Lost to a full queue", c.Dropped},
		{"Units forgotten", c.Forgotten},
	} {
		if other.Value != 0 {
			shown = append(shown, other)
		}
	}
	return shown
}
