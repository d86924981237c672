package flagdfile

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-feature/flagd/core/pkg/model"
)

// A Fault is a mistake that flagd loads without a word, and that fails the
// evaluations which reach it. The file's other flags still work.
type Fault struct {
	Flag string
	// Where is the file's path, with the line if it is known.
	Where string
	Cause string
}

func (f Fault) Error() string { return fmt.Sprintf("%s: the flag %q %s", f.Where, f.Flag, f.Cause) }

// findFaults checks targeting in which flagd has written out the evaluators that it could.
func findFaults(doc Document, flag model.Flag) (faults []Fault) {
	var rule any
	if json.Unmarshal(flag.Targeting, &rule) != nil {
		return nil // it has none
	}
	for _, name := range distinct(references(rule)) {
		var file model.Evaluators
		_ = json.Unmarshal(doc.JSON, &file) // flagd has done the same
		cause := fmt.Sprintf("has a $ref to %q, but $evaluators has %s", name, listed(slices.Sorted(maps.Keys(file.Evaluators))))
		if file.Evaluators[name] != nil {
			cause = fmt.Sprintf("has a $ref to %q inside an evaluator or beside other keys, where flagd does not replace it", name)
		}
		faults = append(faults, Fault{flag.Key, doc.whereIs(name, flag.Key), cause})
	}
	for _, name := range distinct(results(rule)) {
		if _, known := flag.Variants[name]; !known {
			cause := fmt.Sprintf("has targeting that gives %q, but its variants are %s", name, listed(slices.Sorted(maps.Keys(flag.Variants))))
			faults = append(faults, Fault{flag.Key, doc.whereIs(name, flag.Key), cause})
		}
	}
	return faults
}

// references returns the name in each $ref of a rule.
func references(rule any) (names []string) {
	switch rule := rule.(type) {
	case []any:
		for _, item := range rule {
			names = append(names, references(item)...)
		}
	case map[string]any:
		if name, ok := rule["$ref"]; ok {
			names = append(names, fmt.Sprint(name))
		}
		for _, member := range rule {
			names = append(names, references(member)...)
		}
	}
	return names
}

// results returns the variants that a rule names outright, through "if" and "fractional".
func results(rule any) (names []string) {
	if name, ok := rule.(string); ok {
		return []string{name}
	}
	operation, _ := rule.(map[string]any)
	branches, _ := operation["if"].([]any)
	for i, branch := range branches {
		if i%2 == 1 || i == len(branches)-1 {
			names = append(names, results(branch)...)
		}
	}
	buckets, _ := operation["fractional"].([]any)
	for _, bucket := range buckets {
		if pair, _ := bucket.([]any); len(pair) > 0 {
			names = append(names, results(pair[0])...)
		}
	}
	return names
}

// whereIs finds a string in a flag's targeting or, failing that, in an evaluator.
func (d Document) whereIs(text, flag string) string {
	var found *place
	for p := range d.places() {
		if p.token != text || len(p.steps) < 3 {
			continue
		}
		// Flags in a list have no key to tell them by, so the first with this string stands for all.
		if p.steps[2].key == "targeting" && (p.steps[1].inList || p.steps[1].key == flag) {
			return d.where(p)
		}
		if found == nil && p.steps[0].key == "$evaluators" {
			found = &p
		}
	}
	if found == nil {
		return d.path
	}
	return d.where(*found)
}

func distinct(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

func listed(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = fmt.Sprintf("%q", name)
	}
	return strings.Join(quoted, ", ")
}
