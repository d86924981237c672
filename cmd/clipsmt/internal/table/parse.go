package table

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/textfile"
)

func parse(s *sheet, q Query) (*Table, error) {
	p := &parser{
		sheet:    s,
		query:    q,
		outcomes: armNumbers{numbers: numbers{name: q.Outcome, given: q.Decimal}},
		armOf:    armMatcher(q.arms()),
		segments: map[string]string{},
	}
	for _, name := range q.arms() {
		p.table.Arms = append(p.table.Arms, Rows{Name: trim(name)})
	}
	if err := p.readHeader(); err != nil {
		return nil, err
	}
	if err := s.eachRow(nil, p.row); err != nil {
		return nil, err
	}
	p.table.Skipped += s.footnotes
	if err := p.finish(); err != nil {
		return nil, err
	}
	p.table.Doubts = p.review.doubts(p.table.Metric().Kind == experiment.Binary)
	return &p.table, nil
}

// A perArm holds a column's numbers for each arm.
type perArm [1 + experiment.MaxTreatments][]float64

// A parser reads one file. Arms are numbered as in [Table.Arms].
type parser struct {
	*sheet
	query Query
	// Columns' positions.
	armAt, outcomeAt, segmentAt int

	armOf      func(cell string) (arm int, ok bool)
	outcomes   armNumbers
	covariates []*covariate
	// segments holds one copy of each name, since a cell keeps its whole row in memory.
	segments map[string]string
	// armNames has the first few values of the arm column, and rows counts each
	// arm's rows, usable or not. Both are for messages.
	armNames []string
	rows     [1 + experiment.MaxTreatments]int

	review *testReview
	table  Table
}

func (p *parser) readHeader() error {
	q := p.query
	names := append([]string{q.Arm, q.Outcome, q.Segment}, q.Covariates...)
	at, err := p.locate(names...)
	if err != nil {
		return err
	}
	for i, name := range names {
		// A covariate may also be the segment, but neither may be known only after assignment.
		if slices.Contains(at[:min(i, 2)], at[i]) {
			return errorAt(p.header.line, "column %s is named for two purposes; the arm and the outcome each need a column to themselves", quote(name))
		}
	}
	p.armAt, p.outcomeAt, p.segmentAt, at = at[0], at[1], at[2], at[3:]
	p.review = newTestReview(p.header, p.armAt, p.outcomeAt)
	for i, name := range q.Covariates {
		if slices.Contains(at[:i], at[i]) {
			return errorAt(p.header.line, "column %s is named as a covariate twice; name it once", quote(name))
		}
		p.covariates = append(p.covariates, &covariate{
			armNumbers: armNumbers{numbers: numbers{name: name, given: q.Decimal}},
			at:         at[i], guessed: p.reading.Guessed, placeOf: map[string]int{},
		})
	}
	return nil
}

func (p *parser) row(cells []string, line int) error {
	name, outcome := trim(cells[p.armAt]), trim(cells[p.outcomeAt])
	if name != "" && len(p.armNames) <= maxListed && !slices.Contains(p.armNames, name) {
		p.armNames = append(p.armNames, name)
	}
	arm, ok := p.armOf(name)
	if !ok {
		// It could be one of the arms, in letters that were not read.
		if p.reading.Guessed && strings.ContainsRune(name, textfile.Unread) {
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
	p.review.add(cells, line, arm)
	for _, c := range p.covariates {
		c.add(arm, line, trim(cells[c.at]))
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
		if p.reading.Guessed && !isASCII(name) {
			if garbled(name) {
				return unreadable(line, p.query.Segment, name)
			}
			p.table.GuessedSegment = cmp.Or(p.table.GuessedSegment, name)
		}
		p.segments[name] = name
	}
	rows := &p.table.Arms[arm]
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
	for _, c := range p.covariates {
		byArm, values, err := c.column(p.header.delimiter)
		if err != nil {
			return err
		}
		p.table.Categories = append(p.table.Categories, values)
		for arm := range p.table.Arms {
			rows := &p.table.Arms[arm]
			rows.Covariates = append(rows.Covariates, byArm[arm])
		}
	}
	for arm, name := range q.arms() {
		rows := &p.table.Arms[arm]
		switch {
		case len(p.armNames) == 0:
			return errorAt(line, "column %s is empty in every row; name the column that has each unit's arm", quote(q.Arm))
		case p.rows[arm] == 0:
			return errorAt(line, "no row has %s in column %s; %sit has %s", quote(name), quote(q.Arm), suggest(name, p.armNames), quoteAll(p.armNames))
		case len(outcomes[arm]) == 0:
			return errorAt(line, "column %s is empty in every row of %s; write 0 for a unit that did nothing", quote(q.Outcome), quote(name))
		}
		rows.Outcomes = outcomes[arm]
		for i, y := range rows.Outcomes {
			if q.Max > 0 && y > q.Max {
				rows.Outcomes[i] = q.Max
				p.table.Capped++
			}
		}
	}
	return nil
}

// armNumbers collects a column by arm. It keeps the values under both decimal
// marks until it has seen every cell.
type armNumbers struct {
	numbers
	byPoint, byComma perArm
}

func (c *armNumbers) append(arm int, byPoint, byComma float64) {
	c.byPoint[arm] = append(c.byPoint[arm], byPoint)
	c.byComma[arm] = append(c.byComma[arm], byComma)
}

func (c *armNumbers) add(arm, line int, cell string) error {
	byPoint, byComma, err := c.read(line, cell)
	c.append(arm, byPoint, byComma)
	return err
}

func (c *armNumbers) values(delimiter rune) (perArm, error) {
	mark, err := c.mark(delimiter)
	if mark == Comma {
		return c.byComma, err
	}
	return c.byPoint, err
}

// zeroDecimals is how pandas writes a column of integers that has a gap.
var zeroDecimals = regexp.MustCompile(`^(-?\d+)[.,]0+$`)

// armMatcher ignores case and spacing, unless they are all that tells two of the arms apart.
func armMatcher(arms []string) func(string) (int, bool) {
	spell := func(s string) string { return zeroDecimals.ReplaceAllString(fold(s), "$1") }
	if repeated(spelt(arms, spell)) >= 0 {
		spell = trim
	}
	exact, loose := spelt(arms, trim), spelt(arms, spell)
	return func(cell string) (int, bool) {
		arm := slices.Index(exact, cell)
		if arm < 0 {
			arm = slices.Index(loose, spell(cell))
		}
		return arm, arm >= 0
	}
}

func spelt(names []string, spell func(string) string) (out []string) {
	for _, name := range names {
		out = append(out, spell(name))
	}
	return out
}

// repeated returns the index of the first name that equals an earlier one, or -1.
func repeated(names []string) int {
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return i
		}
	}
	return -1
}
