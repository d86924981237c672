package importer

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// A share counts some of a file's units, and those of them that are enrolled.
type share struct{ units, enrolled int64 }

func (s share) plus(o share) share { return share{s.units + o.units, s.enrolled + o.enrolled} }

// A form is a way of writing ids.
type form struct {
	share
	pattern pattern
	// example is the first such id, which is on line.
	example string
	line    int
}

// A pattern has what a change of system or a spreadsheet alters in an id, and ids of one source mostly share.
type pattern struct {
	lower, upper bool
	// marks has a bit for each character that is no letter or digit.
	marks uint64
	// digits is the length of an id that has nothing else, which shows lost zeros.
	digits int
}

func patternOf(id string) (p pattern) {
	for _, r := range id {
		switch {
		case unicode.IsUpper(r):
			p.upper = true
		case unicode.IsLetter(r):
			p.lower = true
		case !unicode.IsDigit(r):
			p.marks |= 1 << (r % 64)
		}
	}
	if strings.Trim(id, "0123456789") == "" {
		p.digits = len(id)
	}
	return p
}

const maxForms, stretches = 32, 20

// matches finds a part of the file whose ids are not the app's. It divides the
// units in two ways: by the form of their ids, and by where in the file they are.
type matches struct {
	forms    []form
	lastLine int64
	// byLine has equal stretches of the file's lines.
	byLine [stretches]share
	all    share
	last   experiment.Key
}

// formOf takes the rows in the file's order. Ids of too rare a form get maxForms.
func (m *matches) formOf(e *table.Event) uint8 {
	m.lastLine = int64(e.Line)
	p := patternOf(e.Unit)
	if i := slices.IndexFunc(m.forms, func(f form) bool { return f.pattern == p }); i >= 0 {
		return uint8(i)
	}
	if len(m.forms) == maxForms {
		return maxForms
	}
	m.forms = append(m.forms, form{pattern: p, example: strings.Clone(e.Unit), line: e.Line})
	return uint8(len(m.forms) - 1)
}

// add takes the sorted rows, and counts each unit once.
func (m *matches) add(r source, enrolled bool) {
	if r.Key == m.last {
		return
	}
	unit := share{units: 1}
	if m.last = r.Key; enrolled {
		unit.enrolled = 1
	}
	stretch := &m.byLine[(r.line-1)*stretches/m.lastLine]
	m.all, *stretch = m.all.plus(unit), stretch.plus(unit)
	if r.form < maxForms {
		m.forms[r.form].share = m.forms[r.form].plus(unit)
	}
}

func (m *matches) linesBefore(stretch int64) int64 {
	return (stretch*m.lastLine + stretches - 1) / stretches
}

// shortfall returns how many more of a part's units would be enrolled at the others'
// rate. It is 0 unless they have almost none, since old customers do enrol less often.
func (m *matches) shortfall(part share) float64 {
	others := share{m.all.units - part.units, m.all.enrolled - part.enrolled}
	rate := float64(others.enrolled) / float64(max(others.units, 1))
	if expected := rate * float64(part.units); expected >= 10 && others.enrolled >= 10 && float64(part.enrolled) <= expected/50 {
		return expected - float64(part.enrolled)
	}
	return 0
}

// doubt is never grave. Rows that match nobody change no result, and a corrected file can follow.
func (m *matches) doubt() (_ table.Doubt, found bool) {
	var worst share
	var which string
	consider := func(part share, words string) {
		if m.shortfall(part) > m.shortfall(worst) {
			worst, which = part, words
		}
	}
	for _, f := range m.forms {
		consider(f.share, fmt.Sprintf("with ids like %.60q on line %d", f.example, f.line))
	}
	for from := range int64(stretches) {
		var part share
		for to := from; to < stretches; to++ {
			part = part.plus(m.byLine[to])
			consider(part, fmt.Sprintf("from about line %d to line %d", m.linesBefore(from)+1, m.linesBefore(to+1)))
		}
	}
	return table.Doubt{
		Cause: fmt.Sprintf("ids match in only part of the file: %s of the %s %s are enrolled, against %s of the other %s",
			display.Count(worst.enrolled), display.Units(worst.units), which, display.Count(m.all.enrolled-worst.enrolled), display.Count(m.all.units-worst.units)),
		Cure: "if the app writes those ids in another way, correct them and run the command again",
	}, which != ""
}
