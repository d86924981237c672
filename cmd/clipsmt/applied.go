package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// The results of apply, apart from "updated KEYS".
const (
	created   = "created"
	unchanged = "unchanged"
	// refused is only for a dry run. Otherwise a refusal is an error, and there are no results.
	refused = "refused"
	// missing is for an experiment that is under way, and that a folder lacks.
	missing = "missing"
)

// An applied is what apply did with one experiment, or would do.
type applied struct {
	status
	DryRun bool   `json:"dry_run,omitempty"`
	Owner  string `json:"owner,omitempty"`
	// Place is the file and line of its spec.
	Place       string                  `json:"place,omitempty"`
	Differences []experiment.Difference `json:"differences,omitempty"`
	Refusal     string                  `json:"refusal,omitempty"`
}

type applyResults []applied

func (all applyResults) String() string {
	var lines []string
	for _, a := range all {
		lines = append(append(lines, a.headline()), a.details()...)
	}
	if len(all) == 0 {
		lines = []string{"There is no spec to apply, and no experiment is under way."}
	}
	for i, line := range lines {
		lines[i] = display.Plain(line)
	}
	return strings.Join(lines, "\n")
}

func (a applied) headline() string {
	s := a.status
	switch keys, updated := strings.CutPrefix(s.Result, "updated "); {
	case s.Result == missing && a.Owner != "":
		s.Result = "not in the folder, and left alone; its owner is " + a.Owner
	case s.Result == missing:
		s.Result = "not in the folder, and left alone"
	case !a.DryRun:
	case s.Result == created:
		return s.Flag + ": would be created"
	case s.Result == refused:
		s.Result = "needs a restart"
	case updated:
		s.Result = "would update " + keys
	}
	return s.String()
}

// details has a line for each key. Outside a dry run those are only the library's edits, which whoever wrote the spec may not know of.
func (a applied) details() (lines []string) {
	var keeps string
	for _, d := range a.Differences {
		line := fmt.Sprintf("  %s: %s -> %s", d.Key, shownValue(d.Old), shownValue(d.New))
		switch {
		case d.Kept != "":
			if heading := fmt.Sprintf("  run %d keeps the old definition, since %s; a restart takes the library's:", a.Run, d.Kept); heading != keeps {
				lines, keeps = append(lines, heading), heading
			}
			line = "  " + line
		case d.Library:
			line += " (from the library; live)"
		case !a.DryRun:
			continue
		case d.NeedsRestart:
			line += " (needs a restart)"
		case a.Result == created:
			line = fmt.Sprintf("  %s: %s", d.Key, shownValue(d.New))
		}
		lines = append(lines, line)
	}
	return lines
}

// plainText is text that cannot be taken for a number, and needs no quotes.
var plainText = regexp.MustCompile(`^([\pL_][\pL\pN_./-]*|[\d.]+(%|[wdhms][\dwdhms.]*))$`)

func shownValue(value json.RawMessage) string {
	var text string
	switch {
	case value == nil:
		return "(none)"
	case json.Unmarshal(value, &text) != nil:
		return string(value)
	case plainText.MatchString(text) && !json.Valid([]byte(text)):
		return text
	}
	return fmt.Sprintf("%q", text)
}
