package experiment

import (
	"encoding/json"
	"slices"
	"strings"
)

// A spec's notes are the parts that no host has to obey: its owner, its tags, and which of its metrics
// come from a library. A release of format 2 refuses a stored spec with a key that it does not know,
// so Redis keeps them beside the spec.
type notes struct {
	Owner string         `json:"owner,omitempty"`
	Tags  []string       `json:"tags,omitempty"`
	Uses  map[string]use `json:"uses,omitempty"`
}

// CutNotes returns the spec without its notes, and those as JSON. That is empty if there are none.
//
// Deprecated: Only clipsmt's own packages need this.
func (s Spec) CutNotes() (rest Spec, stored string) {
	n := notes{s.Owner, s.Tags, map[string]use{}}
	for name, u := range s.uses {
		// The parts of a ratio come and go with the library, which is no change to the spec's own entries.
		if !u.implied || u.Own != nil {
			n.Uses[name] = u
		}
	}
	s.Owner, s.Tags, s.uses = "", nil, nil
	if n.Owner == "" && len(n.Tags) == 0 && len(n.Uses) == 0 {
		return s, ""
	}
	data, _ := json.Marshal(n) // it holds only text
	return s, string(data)
}

// WithNotes undoes [Spec.CutNotes].
//
// Deprecated: Only clipsmt's own packages need this.
func (s Spec) WithNotes(stored string) (Spec, error) {
	if stored == "" {
		return s, nil
	}
	var n notes
	err := json.Unmarshal([]byte(stored), &n)
	s.Owner, s.Tags, s.uses = n.Owner, n.Tags, n.Uses
	return s, err
}

const maxTags = 20

func (c *checker) ownerAndTags(s Spec) {
	if s.Owner != "" || c.written("owner") {
		c.name("owner", s.Owner, "the team or person who answers for the experiment")
	}
	if len(s.Tags) > maxTags {
		c.failf("tags", "has %d entries; keep at most %d", len(s.Tags), maxTags)
		return
	}
	for i, tag := range s.Tags {
		switch key := item("tags", i); {
		case !c.name(key, tag, "a word to find the experiment by"):
		case strings.Contains(tag, ","):
			c.failf(key, "%s has a comma; put several tags in brackets, as in [checkout, web]", quote(tag))
		case slices.ContainsFunc(s.Tags[:i], func(earlier string) bool { return strings.EqualFold(earlier, tag) }):
			c.failf(key, "%s is listed twice; remove one", quote(tag))
		}
	}
}
