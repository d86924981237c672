// Package scaffold writes a first spec from a flag's existing definition.
package scaffold

import (
	"bytes"
	"cmp"
	_ "embed"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"time"
	"unicode"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Request names a flag, and the event that an experiment on it measures.
type Request struct {
	// From is "flagd" or "launchdarkly".
	From, Path  string
	Flag, Event string
	// FlagSet, if not nil, is the flagSetId of the flag in a flagd file.
	FlagSet *string
	// Control and each of Treatments name a variant or a value. By default control
	// is the flag's usual value, and every other value is a treatment.
	Control    string
	Treatments []string
	// Aim defaults to gain. Margin is for no_harm, and is spelt as in a spec.
	Aim    experiment.Aim
	Margin string
	// ErrorEvent is for no_harm, whose guardrail counts it. It defaults to DefaultErrorEvent.
	ErrorEvent string
	// Window defaults to DefaultWindow, and Horizon to a guess that suits the aim.
	Window  experiment.Duration
	Horizon int64
}

// DefaultWindow is the window of a Request that has none.
const DefaultWindow = experiment.Duration(7 * 24 * time.Hour)

// DefaultErrorEvent is the ErrorEvent of a Request that has none.
const DefaultErrorEvent = "error"

// longestStep lets each step of a ramp see a whole day's traffic. A shorter window shortens the steps.
const longestStep = experiment.Duration(24 * time.Hour)

// guessedHorizons are what plan gives for a 5% rate, and a 10% lift or margin, with one treatment or more.
var guessedHorizons = map[experiment.Aim][experiment.MaxTreatments]int64{
	experiment.Gain:   {72700, 107000, 133000, 158000, 179000, 203000, 223000},
	experiment.NoHarm: {62900, 113000, 160000, 206000, 252000, 297000, 342000},
}

// A Draft is a valid spec, with comments.
type Draft struct {
	YAML []byte
	// Audience says who will enrol as the flag is now, in a few lines.
	Audience []string
	// Warnings say what in the file would spoil the experiment, or other flags.
	Warnings []string
}

// A definition is what a spec needs of a flag, on any platform.
type definition struct {
	variants variants
	// usual is the value of a unit that nothing targets, if there is one.
	usual experiment.Value
	off   bool
	// shares lists the flag's rules in order, each with its share of the treatments.
	shares func(treatments variants) []share
	// narrower is an audience that a user may prefer, as YAML with a comment.
	narrower func(treatments variants) string
	// unit is a unit that a user may prefer, in the same form.
	unit     string
	warnings []string
}

type variant struct {
	name  string // empty where a platform has none
	index int
	value experiment.Value
}

// A share is the part of some units that gets a treatment's value.
type share struct {
	of       string
	fraction float64 // negative if only an evaluation can tell
}

func (s share) String() string {
	switch {
	case s.fraction < 0:
		return "a computed share of " + s.of
	case s.fraction == 0:
		return "none of " + s.of
	case s.fraction >= 1:
		return "all of " + s.of
	}
	return fmt.Sprintf("%.5g%% of %s", 100*s.fraction, s.of)
}

// rest names the units that reach the last of a flag's rules.
func rest(earlier []share) string {
	if len(earlier) == 0 {
		return "the units"
	}
	return "the other units"
}

//go:embed spec.yaml.tmpl
var specText string

var specTemplate = template.Must(template.New("spec").Funcs(template.FuncMap{"scalar": scalar, "value": yamlValue}).Parse(specText))

// Write drafts a spec.
func Write(r Request) (Draft, error) {
	read := readFlagd
	if r.From == "launchdarkly" {
		read = readLaunchDarkly
	}
	d, err := read(r)
	if err != nil {
		return Draft{}, err
	}
	control, treatments, err := d.arms(r)
	if err != nil {
		return Draft{}, err
	}
	arms := []experiment.Variant{{Name: experiment.Treatment.String(), Value: treatments[0].value}}
	if len(treatments) > 1 {
		var renamed []string
		arms, renamed = treatments.named()
		d.warnings = append(d.warnings, renamed...)
	}
	audience := d.audience(treatments)
	for i, warning := range d.warnings {
		d.warnings[i] = printable(warning)
	}
	var out bytes.Buffer
	aim, window := cmp.Or(r.Aim, experiment.Gain), cmp.Or(r.Window, DefaultWindow)
	err = specTemplate.Execute(&out, struct {
		Flag, Event, Narrower, Unit string
		Control                     experiment.Value
		Treatments                  []experiment.Variant
		Audience, Warnings          []string
		Aim                         experiment.Aim
		Margin, ErrorEvent          string
		Window, Every               experiment.Duration
		Horizon                     int64
		Guessed                     bool
	}{
		r.Flag, r.Event, printable(d.narrower(treatments)), printable(d.unit), control, arms, audience, d.warnings,
		aim, strings.Join(strings.Fields(r.Margin), ""), cmp.Or(r.ErrorEvent, DefaultErrorEvent),
		window, min(window, longestStep), cmp.Or(r.Horizon, guessedHorizons[aim][len(arms)-1]), r.Horizon == 0,
	})
	if err != nil {
		return Draft{}, err
	}
	specs, err := experiment.Parse("spec", out.Bytes())
	if err != nil {
		return Draft{}, fmt.Errorf("the spec would not be valid: %w", err)
	}
	differs := func(arm experiment.Variant) bool {
		i, ok := specs[0].ArmNamed(arm.Name)
		return !ok || !specs[0].Variants()[i].Value.Equal(arm.Value)
	}
	if !specs[0].Control.Equal(control) || slices.ContainsFunc(arms, differs) {
		return Draft{}, fmt.Errorf("the values of %q do not read back the same from YAML; write its spec by hand", r.Flag)
	}
	return Draft{out.Bytes(), audience, d.warnings}, nil
}

func (d definition) audience(treatments variants) []string {
	value, rolledOut := brief(treatments[0].value.String()), "the treatment"
	if len(treatments) > 1 {
		value, rolledOut = "any of the treatments", "one of them"
	}
	lines := []string{fmt.Sprintf("The audience is the units to whom the flag gives %s:", value)}
	shares := d.shares(treatments)
	for _, s := range shares {
		lines = append(lines, "  "+s.String())
	}
	if len(shares) > 1 {
		lines = append(lines, "The first line that fits a unit applies.")
	}
	switch {
	case d.off:
		lines = append(lines, "The flag is off, so nobody enrols until you turn it on.")
	case !slices.ContainsFunc(shares, func(s share) bool { return s.fraction != 0 }):
		lines = append(lines, "So nobody enrols until you roll "+rolledOut+" out.")
	}
	if len(treatments) > 1 {
		lines = append(lines, "The experiment chooses each unit's arm, whichever treatment the flag gives it.")
	}
	lines = append(lines, "The experiment holds some of the audience back as control. Nobody else is affected.")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return lines
}

func brief(text string) string {
	const most = 120
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "..."
	}
	return text
}

// printable keeps a file's text from ending a comment or driving a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

var (
	plainWord   = regexp.MustCompile(`^[A-Za-z][\w.-]*$`)
	keywordLike = regexp.MustCompile(`^(?i:true|false|null)$`)
)

// scalar returns a string as YAML.
func scalar(text string) string {
	if plainWord.MatchString(text) && !keywordLike.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

// yamlValue returns a value as YAML on one line.
func yamlValue(v experiment.Value) string {
	if text, ok := v.AsString(); ok {
		return strconv.Quote(text)
	}
	return compact(v.AsObject())
}

// compact returns a decoded JSON value as JSON that a person can read.
func compact(tree any) string {
	var out strings.Builder
	enc := json.NewEncoder(&out)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(tree) // what was decoded can be encoded
	return strings.TrimSpace(out.String())
}

func noSuchFlag(path, flag string, known []string) error {
	if len(known) == 0 {
		return fmt.Errorf("%s has no flags; is --from right?", path)
	}
	slices.Sort(known)
	return fmt.Errorf("%s has no flag %q; it has %s", path, flag, printable(brief(strings.Join(known, ", "))))
}
