// Package subject finds a unit's id in a context, also where contexts have kinds, as on LaunchDarkly.
package subject

import (
	"cmp"
	"strings"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// UserKind is the default kind. A context of MultiKind holds one of each of several kinds.
const (
	UserKind  = "user"
	MultiKind = "multi"
)

// HasKinds reports whether a provider's contexts have kinds. That is true of our adapter for
// LaunchDarkly, of its own provider, and of a multi-provider over either.
// On other platforms "kind" is an attribute like any other.
func HasKinds(platform openfeature.FeatureProvider) bool {
	return strings.Contains(platform.Metadata().Name, "LaunchDarkly")
}

// A Subject is a context, in the form that an evaluation has or in that of an event.
type Subject struct {
	Evaluated openfeature.FlattenedContext
	Tracked   openfeature.EvaluationContext
}

func (s Subject) get(key string) any {
	if s.Evaluated != nil {
		return s.Evaluated[key]
	}
	return s.Tracked.Attribute(key)
}

// ID returns the id in an attribute, on any platform.
func (s Subject) ID(name string) (string, bool) {
	return experiment.ReadAttribute(name, s.Tracked.TargetingKey(), s.get).ID()
}

// Kind returns the kind of the context.
func (s Subject) Kind() string {
	kind, _ := s.get("kind").(string)
	return cmp.Or(kind, UserKind)
}

// Key returns the key of the subject's context of one kind.
func (s Subject) Key(kind string) (string, bool) {
	var prefix string
	switch s.Kind() {
	case MultiKind:
		prefix = kind + "."
	case kind:
	default:
		return "", false
	}
	if id, ok := s.ID(prefix + experiment.TargetingKey); ok {
		return id, true
	}
	return s.ID(prefix + "key")
}

// Unit returns the id that a spec's unit names. KIND.key is the key of the
// context of that kind, whether it comes alone or with others.
func (s Subject) Unit(name string) (string, bool) {
	id, ok := s.ID(name)
	if kind, namesKind := strings.CutSuffix(name, ".key"); namesKind && !ok {
		return s.Key(kind)
	}
	return id, ok
}
