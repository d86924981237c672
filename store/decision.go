package store

import (
	"encoding/json"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
)

// formatFirstDecision returns "" for nil.
func formatFirstDecision(first *experiment.FirstDecision) (string, error) {
	if first == nil {
		return "", nil
	}
	data, err := json.Marshal(first)
	return string(data), err
}

// parseFirstDecision returns nil for a run that has none. Only readers of a whole tally call
// it, so a damaged one does not keep hosts from serving the run, or a person from stopping it.
func parseFirstDecision(fields hash) (*experiment.FirstDecision, error) {
	text, recorded := fields["first_decision"]
	if !recorded {
		return nil, nil
	}
	var first experiment.FirstDecision
	if json.Unmarshal([]byte(text), &first) != nil || first.At.IsZero() || first.Units < 0 ||
		!slices.Contains([]string{"ship", "no_gain", "revert", "review"}, first.Action) {
		return nil, damaged("first_decision", text)
	}
	return &first, nil
}
