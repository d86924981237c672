package importer

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A Ruling says whether a row counts and, if not, why.
type Ruling int

// The rulings. The first two count, and the table below says what each means.
const (
	History Ruling = iota
	Outcome
	Counted
	Changed
	Repeated
	Filtered
	TooOld
	NeedsZone
	NotHistory
	NotPicked
	NotEnrolled
	Overridden
	BeforeEnrolment
	Uncovered
	OutsideWindow
	AfterStop
	Future
	NoID
	NoTime
	NoValue
	rulingCount
)

var rulings = [rulingCount]struct{ name, words string }{
	History:         {"history", "count as history"},
	Outcome:         {"outcome", "count as outcomes"},
	Counted:         {"already_counted", "have counted before"},
	Changed:         {"changed", "have counted before with another value, which stands"},
	Repeated:        {"repeated", "repeat an earlier row's unit and id"},
	Filtered:        {"filtered", "are left out by --where"},
	TooOld:          {"too_old", "are from before the run, and in no history's lookback"},
	NeedsZone:       {"needs_zone", "may be from either side of the run's start, so they wait for a --timezone"},
	NotHistory:      {"not_history", "are not from before the run"},
	NotPicked:       {"not_picked", "are left out by the spec's where, above or below"},
	NotEnrolled:     {"not_enrolled", "are of units that are not enrolled"},
	Overridden:      {"overridden", "are of units in the spec's overrides"},
	BeforeEnrolment: {"before_enrolment", "are from the run, but before their unit enrolled"},
	Uncovered:       {"before_metric", "are of units that enrolled before the row's metrics joined the run"},
	OutsideWindow:   {"outside_window", "are in no metric's window"},
	AfterStop:       {"after_stop", "would be outcomes, but the run has stopped"},
	Future:          {"future", "are dated in the future"},
	NoID:            {"no_id", "have no unit id"},
	NoTime:          {"no_time", "have no time"},
	NoValue:         {"no_value", "have no value"},
}

// Rulings counts rows by [Ruling]. In JSON each is under its name.
type Rulings [rulingCount]int64

// MarshalJSON implements [json.Marshaler].
func (f Rulings) MarshalJSON() ([]byte, error) {
	named := map[string]int64{}
	for ruling, n := range f {
		named[rulings[ruling].name] = n
	}
	return json.Marshal(named)
}

// A Summary says what became of a file or, in a dry run, what would.
type Summary struct {
	Flag   string `json:"flag"`
	Run    int    `json:"run"`
	Event  string `json:"event"`
	DryRun bool   `json:"dry_run"`
	// Rows is the sum of Rulings.
	Rows    int64   `json:"rows"`
	Rulings Rulings `json:"fates"`
	// ByMetric counts the rows that each metric and each history gained.
	ByMetric map[string]int64 `json:"by_metric"`
	Notes    []string         `json:"notes,omitempty"`

	// firstLines has a line for each ruling that is a fault of the file.
	firstLines [rulingCount]int
}

func (s *Summary) refuse(ruling Ruling, line int) {
	if s.Rulings[ruling]++; ruling >= Future && s.firstLines[ruling] == 0 {
		s.firstLines[ruling] = line
	}
}

// note makes a sentence of a clause that begins in ASCII.
func (s *Summary) note(clause string) { s.notef("%s%s.", strings.ToUpper(clause[:1]), clause[1:]) }

func (s *Summary) notef(format string, args ...any) {
	s.Notes = append(s.Notes, fmt.Sprintf(format, args...))
}

// words says what became of the rows that have a ruling.
func (s *Summary) words(ruling Ruling) string {
	if line := s.firstLines[ruling]; line > 0 {
		return fmt.Sprintf("%s, first at line %d", rulings[ruling].words, line)
	}
	return rulings[ruling].words
}

// String is for a person.
func (s Summary) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s, run %d: rows of %s: %s\n", s.Flag, s.Run, s.Event, display.Count(s.Rows))
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	for ruling, n := range s.Rulings {
		if n > 0 || Ruling(ruling) <= Outcome {
			fmt.Fprintf(columns, "%s\t %s\n", display.Count(n), s.words(Ruling(ruling)))
		}
	}
	_ = columns.Flush() // a Builder does not fail
	var gains []string
	for _, name := range slices.Sorted(maps.Keys(s.ByMetric)) {
		gains = append(gains, name+" "+display.Count(s.ByMetric[name]))
	}
	fmt.Fprintf(&text, "Rows by metric: %s.", strings.Join(gains, ", "))
	for _, note := range s.Notes {
		text.WriteString("\nNote: " + note)
	}
	if s.DryRun {
		text.WriteString("\nThis was a dry run, so nothing was written.")
	}
	return text.String()
}

// addNotes points out what the counts alone might hide.
func (j *job) addNotes() {
	s, f := &j.summary, j.summary.Rulings
	var units int64
	for _, stage := range j.tally.Stages {
		units += stage.Metrics[0].Units()
	}
	strangers, known := j.unenrolled+f[NotEnrolled], f[History]-j.unenrolled+f[Outcome]+f[Counted]+f[Changed]+f[BeforeEnrolment]+f[Uncovered]+f[OutsideWindow]+f[AfterStop]
	switch {
	case strangers > 0 && known == 0 && units > 0:
		s.notef("No row is of any of the run's %s. Check that --unit has the ids that the app sends as %q.", display.Units(units), j.tally.Run.Spec.Unit)
	case j.unenrolled > 0:
		s.notef("Rows of history that wait for their units to enrol: %s.", display.Count(j.unenrolled))
	}
	if doubt, found := j.matches.doubt(); found {
		s.note(doubt.String())
	}
	for i, m := range j.tally.Run.Spec.Metrics {
		if n := j.lacking[i]; n > 0 {
			s.notef("Rows that have no value for %s, and so can count only for other metrics: %s.", m.Name, display.Count(n))
		}
		if n := j.uncovered[i]; n > 0 {
			s.notef("Outcomes that count only for other metrics, since their units enrolled before %s joined the run: %s.", m.Name, display.Count(n))
		}
	}
	if f[Future] > 0 {
		s.notef("Times in the future may be in another zone than --timezone.")
	}
	if j.vague > 0 {
		s.notef("Outcomes dated only by the day, hour or minute in which their unit enrolled: %s. Some may be from just before it, alike in both arms.", display.Count(j.vague))
	}
}

// addImportNotes points out what writing the rows may do to the run.
func (j *job) addImportNotes() {
	s, f := &j.summary, j.summary.Rulings
	if j.revisited > 0 && (j.use.Counts || j.use.Sums) {
		s.notef("New rows from dates that an earlier file covered: %s. Any that it had with another id, time or value count twice.", display.Count(j.revisited))
	}
	if f[Outcome] > 0 && j.appTracks() {
		s.notef("The app tracks %q too. Any of these outcomes that it has tracked count twice, unless --id has their event_id and that was within a day.", j.Event)
	}
	if f[Changed] > 0 {
		s.notef("If the rows with another value are other events, such as refunds of those orders, give them their own --id.")
	}
	if j.closed > 0 {
		s.notef("Outcomes within windows that had already closed: %s. They change the headline, and can change a decision.", display.Count(j.closed))
	}
}

// A Match says how a file's rows fit a run's units, when nothing is imported.
type Match struct {
	File string `json:"file"`
	// Rows is the sum of MatchedRows and LeftOut, which has the others by the names of their rulings.
	Rows        int64            `json:"rows"`
	MatchedRows int64            `json:"matched_rows"`
	LeftOut     map[string]int64 `json:"left_out"`
	// MatchedUnits counts the units that have a matched row.
	MatchedUnits int64    `json:"matched_units"`
	Notes        []string `json:"notes,omitempty"`
	// Reasons has a clause for each entry of LeftOut.
	Reasons []string `json:"-"`
}

func (s *Summary) match(name string, units int64) Match {
	m := Match{File: name, Rows: s.Rows, MatchedRows: s.Rulings[Outcome], LeftOut: map[string]int64{}, MatchedUnits: units, Notes: s.Notes}
	for ruling := Outcome + 1; ruling < rulingCount; ruling++ {
		words := s.words(ruling)
		if ruling == TooOld {
			words = "are from before the run" // no history is read
		}
		if n := s.Rulings[ruling]; n > 0 {
			m.LeftOut[rulings[ruling].name], m.Reasons = n, append(m.Reasons, "("+display.Count(n)+"): the rows that "+words)
		}
	}
	return m
}
