package provider

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// On LaunchDarkly a key is unique only within its context's kind, so the user 42
// and the organization 42 are strangers. A unit's id stays the bare key all the
// same, because stored runs depend on that. A spec tells them apart by naming
// the kind, as in "unit: user.key". If it names none, each host goes by the
// kinds to which it has given arms.

const (
	userKind  = "user"
	multiKind = "multi"
	// anyKind is that of a key which belongs to no one context.
	anyKind = ""
)

// hasKinds is also true of LaunchDarkly's own provider, and of a multi-provider over it.
// On other platforms "kind" is an attribute like any other.
func hasKinds(platform openfeature.FeatureProvider) bool {
	return strings.Contains(platform.Metadata().Name, "LaunchDarkly")
}

// A subject is a context, in the form that an evaluation has or in that of an event.
type subject struct {
	evaluated openfeature.FlattenedContext
	tracked   openfeature.EvaluationContext
}

func (s subject) get(key string) any {
	if s.evaluated != nil {
		return s.evaluated[key]
	}
	return s.tracked.Attribute(key)
}

func (s subject) id(name string) (string, bool) {
	return experiment.ReadAttribute(name, s.tracked.TargetingKey(), s.get).ID()
}

func (s subject) kind() string {
	kind, _ := s.get("kind").(string)
	return cmp.Or(kind, userKind)
}

// key returns the key of the subject's context of one kind.
func (s subject) key(kind string) (string, bool) {
	var prefix string
	switch s.kind() {
	case multiKind:
		prefix = kind + "."
	case kind:
	default:
		return "", false
	}
	if id, ok := s.id(prefix + experiment.TargetingKey); ok {
		return id, true
	}
	return s.id(prefix + "key")
}

// unit returns the id that a spec's unit names. KIND.key is the key of the
// context of that kind, whether it comes alone or with others.
func (s subject) unit(name string) (string, bool) {
	id, ok := s.id(name)
	if kind, namesKind := strings.CutSuffix(name, ".key"); namesKind && !ok {
		return s.key(kind)
	}
	return id, ok
}

// isBareKey reports whether a spec's unit is the key of a context of whatever kind.
func isBareKey(unit string) bool { return unit == experiment.TargetingKey || unit == "key" }

// kinds has the kinds of the contexts to which a host has given a run's arms.
type kinds struct {
	admitted atomic.Pointer[[]string] // replaced whole, so that reading takes no lock
	mu       sync.Mutex
	logged   sync.Once
}

func (k *kinds) list() []string {
	if list := k.admitted.Load(); list != nil {
		return *list
	}
	return nil
}

// admit notes the kind of a subject that got an arm.
func (k *kinds) admit(run *liveRun, s subject, log *slog.Logger) {
	if !isBareKey(run.Spec.Unit) {
		return
	}
	kind := s.kind()
	if kind == multiKind {
		// The outer key is for experiments alone, and is mostly the user's.
		kind = anyKind
		id, _ := s.id(run.Spec.Unit)
		if user, ok := s.key(userKind); ok && user == id {
			kind = userKind
		}
	}
	if list := k.list(); slices.Contains(list, kind) || len(list) >= maxNames {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if list := k.list(); !slices.Contains(list, kind) {
		k.admitted.Store(new(append(slices.Clip(list), strings.Clone(kind))))
		if len(list) > 0 && kind != anyKind && list[0] != anyKind {
			log.Warn(`clipsmt: contexts of several kinds enrol, and those with the same key are one unit; name one kind in the spec, as in "unit: user.key"`,
				"flag", run.Spec.Flag, "kinds", k.list())
		}
	}
}

// foreign reports whether a subject is of none of the kinds that have got arms.
func (k *kinds) foreign(s subject) bool {
	list, kind := k.list(), s.kind()
	return len(list) > 0 && len(list) < maxNames && kind != multiKind && !slices.Contains(list, kind) && !slices.Contains(list, anyKind)
}

// estranged returns an id that no enrolled unit has, so that a foreign subject is counted like any other outsider.
func estranged(s subject, id string) string { return "\x00" + s.kind() + "\x00" + id }

// eventUnit returns the id of the unit that an event is for.
func (k *kinds) eventUnit(run *liveRun, s subject, log *slog.Logger) (string, bool) {
	id, ok := s.unit(run.Spec.Unit)
	if !ok || !k.foreign(s) {
		return id, ok
	}
	k.logged.Do(func() {
		log.Warn("clipsmt: events of another kind of context than the units' count as unknown_unit", "flag", run.Spec.Flag, "kind", s.kind(), "units", k.list())
	})
	return estranged(s, id), true
}

// withUnit returns attributes in which a run finds this id, since a key with dots in it comes first.
func withUnit(attributes openfeature.FlattenedContext, run *liveRun, id string) openfeature.FlattenedContext {
	if attributes[run.Spec.Unit] == id {
		return attributes
	}
	attributes = maps.Clone(attributes)
	attributes[run.Spec.Unit] = id
	return attributes
}
