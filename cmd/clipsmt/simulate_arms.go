package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
)

// simulatedArms holds the flags that say where outcomes come from.
type simulatedArms struct {
	controls, treatments []string
	weights              []float64
	csv                  string
	query                table.Query
	decimal              *string
}

func (a *simulatedArms) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&a.controls, "control", nil, "the control's `outcomes`")
	flags.StringArrayVar(&a.treatments, "treatment", nil, "the treatment's `outcomes`; for one of several, NAME=outcomes")
	flags.Float64SliceVar(&a.weights, "weights", nil, "the segments' relative `sizes`, as 3,1; they are equal without it")
	flags.StringVar(&a.csv, "csv", "", "resample outcomes from this `file`")
	flags.StringVar(&a.query.Arm, "arm", "", "the file's `column` that names the arm")
	flags.StringVar(&a.query.Outcome, "outcome", "", "the file's `column` that holds the outcome")
	flags.Var(shareValue(&a.query.Max, 0), "max", "cap the file's outcomes at this")
	a.decimal = choiceFlag(cmd, "decimal", "", "the file's decimal mark (default: worked out)", string(table.Point), string(table.Comma))
	require(cmd, "control", "treatment")
	cmd.MarkFlagsRequiredTogether("csv", "arm", "outcome")
}

// segments returns each segment's outcomes. names is nil for one treatment.
func (a *simulatedArms) segments(cmd *cobra.Command) (segments []simulate.Segment, names []string, err error) {
	names, bySegment, err := a.group()
	switch {
	case err != nil:
		return nil, nil, err
	case a.weights != nil && (len(a.weights) != len(a.controls) || slices.Contains(a.weights, 0)):
		return nil, nil, usagef("--weights needs a positive number for each segment; there are %d", len(a.controls))
	case a.csv == "" && (a.query.Max != 0 || *a.decimal != ""):
		return nil, nil, usagef("--max and --decimal need --csv")
	case a.query.Max < 0:
		return nil, nil, usagef("--max must be above 0")
	}
	for i, control := range a.controls {
		arms, err := a.outcomes(cmd, control, bySegment[i])
		if err != nil {
			return nil, nil, err
		}
		s := simulate.Segment{Control: arms[0], Treatment: arms[1], More: arms[2:]}
		if a.weights != nil {
			s.Weight = a.weights[i]
		}
		segments = append(segments, s)
	}
	return segments, names, nil
}

// group returns each segment's treatments, without their names. A file's treatments are named by their values.
func (a *simulatedArms) group() (names []string, bySegment [][]string, err error) {
	if a.csv != "" && len(a.controls) == 1 && len(a.treatments) > 1 {
		return a.treatments, [][]string{a.treatments}, nil
	}
	byName := map[string][]string{}
	for _, text := range a.treatments {
		// A lognormal's settings have an equals sign too.
		name, outcomes, named := strings.Cut(text, "=")
		if !named || a.csv != "" || strings.HasPrefix(text, "lognormal:") {
			name, outcomes = "", text
		}
		if byName[name] == nil {
			names = append(names, name)
		}
		byName[name] = append(byName[name], outcomes)
	}
	bySegment = make([][]string, len(a.controls))
	for _, name := range names {
		switch given := len(byName[name]); {
		case name == "" && len(names) > 1:
			return nil, nil, usagef("--treatment %s has no name, and others have; write it as NAME=%[1]s", byName[name][0])
		case name == "" && given > len(a.controls) && a.csv == "":
			return nil, nil, usagef("each segment needs one --control and one --treatment; there are %d and %d. For several treatments, name each, as in --treatment a=%s",
				len(a.controls), given, byName[name][0])
		case name == "" && given != len(a.controls):
			return nil, nil, usagef("each segment needs one --control and one --treatment; there are %d and %d", len(a.controls), given)
		case given != len(a.controls):
			return nil, nil, usagef("each segment needs one --control and one --treatment named %q; there are %d and %d", name, len(a.controls), given)
		}
		for i, outcomes := range byName[name] {
			bySegment[i] = append(bySegment[i], outcomes)
		}
	}
	if len(names) == 1 {
		names = nil
	}
	return names, bySegment, nil
}

// outcomes returns those of one segment: control's, and then each treatment's.
func (a *simulatedArms) outcomes(cmd *cobra.Command, control string, treatments []string) (arms []simulate.Outcome, err error) {
	if a.csv != "" {
		a.query.Control, a.query.Treatments, a.query.Decimal = control, treatments, table.Mark(*a.decimal)
		t, err := table.Load(a.csv, a.query)
		if err != nil {
			return nil, err
		}
		if t.Skipped > 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "%s: rows left out for an empty arm or outcome: %d\n", a.csv, t.Skipped)
		}
		for _, rows := range t.Arms {
			arms = append(arms, simulate.Resampled(rows.Outcomes))
		}
		return arms, nil
	}
	flag := "--control"
	for _, text := range append([]string{control}, treatments...) {
		o, err := simulate.ParseOutcome(text)
		if err != nil {
			return nil, usagef("%s: %w", flag, err)
		}
		arms, flag = append(arms, o), "--treatment"
	}
	return arms, nil
}
