// Package table reads CSV files as people, spreadsheets and databases save them:
// the rows of a finished A/B test with [Read], and a log of events with
// [OpenEvents]. docs/replay.md lists what both accept.
package table

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/textfile"
)

// Limits on a file.
const (
	maxFileBytes = 256 << 20
	maxRowBytes  = 1 << 20
	// maxTitleLines is how far down the header may be.
	maxTitleLines = 50
	maxSegments   = 10_000
	// maxNumber is the largest bound that a spec may have.
	maxNumber = 1e15
)

// A Query says what to read.
type Query struct {
	// Arm and Outcome name columns. So do Segment and Covariates, which are optional.
	Arm, Outcome, Segment string
	Covariates            []string
	// Control and Treatments are values of the Arm column.
	Control    string
	Treatments []string
	// Decimal is the decimal mark. Default: worked out from each column.
	Decimal Mark
	// Max, if above 0, caps each outcome.
	Max float64
}

// arms returns the values that name the arms: control, and then each treatment.
func (q Query) arms() []string { return append([]string{q.Control}, q.Treatments...) }

// Validate reports what is wrong with the query whatever the file holds.
func (q Query) Validate() error {
	arms := spelt(q.arms(), trim)
	switch twice := repeated(arms); {
	case trim(q.Arm) == "" || trim(q.Outcome) == "" || len(q.Treatments) == 0 || slices.Contains(arms, ""):
		return errors.New("name the arm and outcome columns, and the control and treatment values")
	case slices.Contains(arms[1:], arms[0]):
		return fmt.Errorf("control and treatment are both %s; name two different arms", quote(q.Control))
	case twice >= 0:
		return fmt.Errorf("the treatment %s is named twice; name it once", quote(arms[twice]))
	case len(q.Treatments) > experiment.MaxTreatments:
		return fmt.Errorf("there are %d treatments; name at most %d", len(q.Treatments), experiment.MaxTreatments)
	case slices.Contains(q.Covariates, ""):
		return errors.New("a covariate's column has no name")
	case len(q.Covariates) > experiment.MaxColumns:
		return fmt.Errorf("there are %d covariates; name at most %d", len(q.Covariates), experiment.MaxColumns)
	}
	return nil
}

// A Table holds the usable rows. Each arm has at least one.
type Table struct {
	// Arms has control's rows, and then each treatment's in the query's order.
	Arms []Rows
	// Categories has each covariate's values, or nil for a column of numbers.
	Categories [][]string
	// Skipped counts rows with an empty arm or outcome.
	Skipped int
	// OtherArms counts rows of arms that were not asked for.
	OtherArms int
	// Capped counts outcomes that were lowered to Query.Max.
	Capped int
	// GuessedSegment is the first segment, if any, whose spelling rests on the
	// guess that the file is in Windows-1252.
	GuessedSegment string
	// Doubts are about the columns that were not asked for.
	Doubts []Doubt
}

// Rows are one arm's rows, column by column, in the file's order. A column
// that was not asked for is nil.
type Rows struct {
	// Name is the arm's value, as the query spells it.
	Name     string
	Outcomes []float64
	// Covariates follows Query.Covariates. A column of numbers has 0 for an empty
	// cell. A category has each value's index in Table.Categories, or NoCategory.
	Covariates [][]float64
	Segments   []string
}

// Load reads the file at path. Errors name the file, the line and the cure.
func Load(path string, q Query) (*Table, error) {
	f, err := textfile.Open(path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	return Read(path, f, q)
}

// Read is [Load] for a stream.
func Read(name string, r io.Reader, q Query) (*Table, error) {
	if err := q.Validate(); err != nil {
		return nil, err
	}
	f, err := textfile.Survey(name, r, maxFileBytes, nil)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	t, err := agree(f.Readings, func(s *sheet) (*Table, error) { return parse(s, q) }, sameRows)
	if err != nil {
		return nil, inFile(name, err)
	}
	return t, nil
}

// sameRows ignores the doubts, since two readings may differ in a column that is not used.
func sameRows(a, b *Table) bool {
	x, y := *a, *b
	x.Doubts, y.Doubts = nil, nil
	return reflect.DeepEqual(x, y)
}

// Metric returns the kind and bounds that fit the outcomes: binary if all are 0
// or 1, and otherwise a sum whose bounds clamp none of them.
func (t *Table) Metric() experiment.Metric {
	m := experiment.Metric{Kind: experiment.Sum}
	binary := true
	for _, rows := range t.Arms {
		m.Min, m.Max = min(m.Min, slices.Min(rows.Outcomes)), max(m.Max, slices.Max(rows.Outcomes))
		binary = binary && !slices.ContainsFunc(rows.Outcomes, func(y float64) bool { return y != 0 && y != 1 })
	}
	if binary {
		return experiment.Metric{Kind: experiment.Binary}
	}
	return m
}

// A Summary is the plain result of the test in the file, after any cap.
type Summary struct {
	Control ArmSummary `json:"control"`
	// Treatment has the rows of all treatments together.
	Treatment ArmSummary `json:"treatment"`
	// ATE is the difference in means.
	ATE       float64 `json:"ate"`
	Skipped   int     `json:"skipped"`
	OtherArms int     `json:"other_arms"`
	Capped    int     `json:"capped"`
	// Comparisons is nil for one treatment.
	Comparisons []Comparison `json:"comparisons,omitempty"`
}

// A Comparison is the result of one of several treatments.
type Comparison struct {
	Treatment string `json:"treatment"`
	ArmSummary
	ATE float64 `json:"ate"`
}

// An ArmSummary describes one arm's outcomes.
type ArmSummary struct {
	N    int     `json:"n"`
	Mean float64 `json:"mean"`
}

// Summary returns the counts and means.
func (t *Table) Summary() Summary {
	of := func(outcomes []float64) ArmSummary { return ArmSummary{len(outcomes), stat.Mean(outcomes, nil)} }
	s := Summary{Control: of(t.Arms[0].Outcomes), Skipped: t.Skipped, OtherArms: t.OtherArms, Capped: t.Capped}
	var treated []float64
	for _, rows := range t.Arms[1:] {
		if treated = append(treated, rows.Outcomes...); len(t.Arms) > 2 {
			arm := of(rows.Outcomes)
			s.Comparisons = append(s.Comparisons, Comparison{rows.Name, arm, arm.Mean - s.Control.Mean})
		}
	}
	s.Treatment = of(treated)
	s.ATE = s.Treatment.Mean - s.Control.Mean
	return s
}
