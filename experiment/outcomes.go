package experiment

// Outcomes says what became of each metric's events in Redis. Hosts that know only
// format 1 count none of it, so it covers only a part of a run that they wrote to.
type Outcomes struct {
	// Metrics has an entry for each of the spec's, or none if nothing is known.
	Metrics []MetricEvents
	// ByTreatment is nil for one treatment. With several it has Metrics again for each, with
	// only its own units as the treatment. Metrics then takes all of them as one, and has no Tilt.
	ByTreatment [][]MetricEvents
	// Events, AfterWindow and Forgotten are the parts of those [Counters] that
	// Metrics takes account of.
	Events, AfterWindow, Forgotten int64
}

// MetricEvents says what became of one metric's events.
type MetricEvents struct {
	// Arms has control's, and then the treatment's.
	Arms [2]ArmEvents
	// Early counts events that came before the metric's After.
	Early int64
	// AfterClose counts events within the window that reached Redis once it had closed.
	AfterClose int64
	// Late counts events after the window. Entry i has those that came 2^i to
	// 2^(i+1) windows after enrolment, and the last has all later ones too.
	Late [12]int64
	// LostByHour counts the arms' Lost events by their hour of the day, in UTC.
	LostByHour [24]int64
	// Tilt has, for each group of units by key, the treatment's LeftOut less control's.
	// Each event is weighted by 1,000 over the chance of its unit's arm.
	Tilt [32]int64
}

// ArmEvents says what became of one arm's events for one metric.
type ArmEvents struct {
	// Counted is the events within the window. BeyondMax is those of them that
	// found a count at its cap, or a percentile at its MaxEvents.
	Counted, BeyondMax int64
	// TooLow and TooHigh count the events whose values a percentile has clamped.
	TooLow, TooHigh int64
	// Lost counts events after the window of a unit whose total was 0. Units are
	// dealt into groups by their keys, so that one busy unit fills only one.
	Lost [8]int64
	// LeftOut counts events that were dated before their unit's enrolment, refused
	// for their value or time, or taken for repeats of another unit's.
	LeftOut int64
	// Capped has the units whose sum is above Max, or whose count has reached
	// it. Floored has those whose sum is below Min.
	Capped, Floored Clamped
}

// Clamped describes the units whose totals one bound clamps.
type Clamped struct {
	Units int64
	// Cut and CutSquares add up how far their sums are beyond the bound. They are
	// 0 for a count, whose total is not kept beyond it.
	Cut, CutSquares float64
}
