package table

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

// parse also returns the parser after an error, to show how far it came.
func parse(r textfile.Reading, q Query) (*parser, error) {
	p := &parser{
		query:     q,
		guessed:   r.Guessed,
		outcomes:  numbers{name: q.Outcome, given: q.Decimal},
		covariate: numbers{name: q.Covariate, given: q.Decimal},
		armOf:     armMatcher(q.Control, q.Treatment),
		segments:  map[string]string{},
	}
	err := p.readHeader(r.Text)
	if err == nil {
		err = p.readRows()
	}
	if err == nil {
		err = p.finish()
	}
	return p, err
}

// A parser reads one file. Arms are numbered 0 for control and 1 for treatment.
type parser struct {
	query  Query
	header header
	// guessed says that only the text's ASCII is certain.
	guessed bool
	// reached is the last line whose cells were in their columns.
	reached int
	// Columns' positions.
	armAt, outcomeAt, covariateAt, segmentAt int

	armOf               func(cell string) (arm int, ok bool)
	outcomes, covariate numbers
	// segments holds one copy of each name, since a cell keeps its whole row in memory.
	segments map[string]string
	// armNames has the first few values of the arm column, and rows counts each
	// arm's rows, usable or not. Both are for messages.
	armNames []string
	rows     [2]int
	// Every row must be as wide as the first.
	firstLine, width int

	table Table
}

func (p *parser) arms() [2]*Rows { return [2]*Rows{&p.table.Control, &p.table.Treatment} }

func (p *parser) readHeader(text []byte) error {
	q := p.query
	var wanted []string
	var positions []*int
	for i, name := range []string{q.Arm, q.Outcome, q.Covariate, q.Segment} {
		if name != "" {
			wanted = append(wanted, name)
			positions = append(positions, []*int{&p.armAt, &p.outcomeAt, &p.covariateAt, &p.segmentAt}[i])
		}
	}
	if p.header = findHeader(text, wanted); len(p.header.names) == 0 {
		return errorAt(1, "there is no header in the first %d lines, or it is over %d MiB; begin the file with the columns' names", maxTitleLines, maxRowBytes>>20)
	}
	for i, name := range wanted {
		at, err := p.header.column(name)
		if err != nil {
			return err
		}
		// A covariate may also be the segment, but neither may be known only after assignment.
		if slices.ContainsFunc(positions[:min(i, 2)], func(earlier *int) bool { return *earlier == at }) {
			return errorAt(p.header.line, "column %s is named for two purposes; the arm and the outcome each need a column to themselves", quote(name))
		}
		*positions[i] = at
	}
	return nil
}

func (p *parser) readRows() error {
	// A lone cell is a footnote if no row follows, and a damaged row otherwise.
	var footnote error
	for {
		cells, line, err := p.header.rows.next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case filled(cells) == 0, p.repeatsHeader(cells):
			continue
		}
		err = p.checkWidth(cells, line)
		if err != nil && len(cells) == 1 && p.firstLine > 0 && !strings.ContainsAny(cells[0], ",;\t|") {
			if footnote == nil {
				footnote = err
			}
			p.table.Skipped++
			continue
		}
		if footnote != nil {
			return footnote
		}
		if err == nil {
			err = p.row(cells, line)
		}
		if err != nil {
			return err
		}
	}
}

// repeatsHeader allows for files that were joined end to end.
func (p *parser) repeatsHeader(cells []string) bool {
	return len(cells) >= len(p.header.names) && slices.Equal(cells[:len(p.header.names)], p.header.names)
}

// checkWidth refuses a row whose cells may have slid into other columns.
func (p *parser) checkWidth(cells []string, line int) error {
	want, model := len(p.header.names), "the header"
	fits := len(cells) >= want && filled(cells) <= want
	if fits && p.firstLine == 0 {
		p.firstLine, p.width = line, len(cells)
	}
	if fits && len(cells) == p.width {
		return nil
	}
	if fits {
		want, model = p.width, fmt.Sprintf("line %d", p.firstLine)
	}
	cure := "complete the row, or remove it"
	if len(cells) > want {
		cure = fmt.Sprintf("put quotes round any cell that has a %q, and name every column", p.header.delimiter)
	}
	return errorAt(line, "the number of cells is %d, but %s has %d; %s", len(cells), model, want, cure)
}

func (p *parser) row(cells []string, line int) error {
	p.reached = line
	name, outcome := trim(cells[p.armAt]), trim(cells[p.outcomeAt])
	if name != "" && len(p.armNames) <= maxListed && !slices.Contains(p.armNames, name) {
		p.armNames = append(p.armNames, name)
	}
	arm, ok := p.armOf(name)
	if !ok {
		// It could be one of the two arms, in letters that were not read.
		if p.guessed && strings.ContainsRune(name, textfile.Unread) {
			return unreadable(line, p.query.Arm, name)
		}
		if missing(name) {
			p.table.Skipped++
		} else {
			p.table.OtherArms++
		}
		return nil
	}
	p.rows[arm]++
	if missing(outcome) {
		p.table.Skipped++
		return nil
	}
	if err := p.outcomes.add(arm, line, outcome); err != nil {
		return err
	}
	if p.query.Covariate != "" {
		if cell := trim(cells[p.covariateAt]); missing(cell) {
			p.covariate.append(arm, 0, 0)
		} else if err := p.covariate.add(arm, line, cell); err != nil {
			return err
		}
	}
	if p.query.Segment != "" {
		return p.segment(arm, line, trim(cells[p.segmentAt]))
	}
	return nil
}

func (p *parser) segment(arm, line int, cell string) error {
	name, seen := p.segments[cell]
	if !seen {
		if len(p.segments) == maxSegments {
			return errorAt(line, "column %s has over %d different values; segment by a column with a few", quote(p.query.Segment), maxSegments)
		}
		name = strings.Clone(cell)
		if p.guessed && !isASCII(name) {
			if garbled(name) {
				return unreadable(line, p.query.Segment, name)
			}
			p.table.GuessedSegment = cmp.Or(p.table.GuessedSegment, name)
		}
		p.segments[name] = name
	}
	rows := p.arms()[arm]
	rows.Segments = append(rows.Segments, name)
	return nil
}

func (p *parser) finish() error {
	q, line := p.query, p.header.line
	if p.firstLine == 0 {
		return errorAt(line, "there are no rows below the header; the file needs one for each unit")
	}
	outcomes, err := p.outcomes.values(p.header.delimiter)
	if err != nil {
		return err
	}
	covariates, err := p.covariate.values(p.header.delimiter)
	if err != nil {
		return err
	}
	for arm, rows := range p.arms() {
		switch name := []string{q.Control, q.Treatment}[arm]; {
		case len(p.armNames) == 0:
			return errorAt(line, "column %s is empty in every row; name the column that has each unit's arm", quote(q.Arm))
		case p.rows[arm] == 0:
			return errorAt(line, "no row has %s in column %s; %sit has %s", quote(name), quote(q.Arm), suggest(name, p.armNames), quoteAll(p.armNames))
		case len(outcomes[arm]) == 0:
			return errorAt(line, "column %s is empty in every row of %s; write 0 for a unit that did nothing", quote(q.Outcome), quote(name))
		}
		rows.Outcomes, rows.Covariates = outcomes[arm], covariates[arm]
		for i, y := range rows.Outcomes {
			if q.Max > 0 && y > q.Max {
				rows.Outcomes[i] = q.Max
				p.table.Capped++
			}
		}
	}
	return nil
}

// zeroDecimals is how pandas writes a column of integers that has a gap.
var zeroDecimals = regexp.MustCompile(`^(-?\d+)[.,]0+$`)

// armMatcher ignores case and spacing, unless they are all that tells the arms apart.
func armMatcher(control, treatment string) func(string) (int, bool) {
	spell := func(s string) string { return zeroDecimals.ReplaceAllString(fold(s), "$1") }
	if spell(control) == spell(treatment) {
		spell = trim
	}
	exact := []string{trim(control), trim(treatment)}
	spelt := []string{spell(control), spell(treatment)}
	return func(cell string) (int, bool) {
		arm := slices.Index(exact, cell)
		if arm < 0 {
			arm = slices.Index(spelt, spell(cell))
		}
		return arm, arm >= 0
	}
}
