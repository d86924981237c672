package display

// A Lead is what a report says before any table, with each thing said once.
type Lead struct {
	// Answer comes first. Why, which may be empty, is the evidence behind it.
	Answer, Why string
	// Quotes says that the Answer is the effect to quote.
	Quotes bool
	Notes  []string
	// Step says what to do next. If there is a Command, Step leads up to it, and may be empty.
	Step, Command string
	// Ramp and Auto say what the run does next by itself.
	Ramp, Auto string
	// Uneven says that the allocation has moved so far from an even split that it is worth a reader's time.
	Uneven bool
	// Legend explains the intervals.
	Legend []string
}
