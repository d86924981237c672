package provider

import (
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
)

// On LaunchDarkly a key is unique only within its context's kind, so the user 42
// and the organization 42 are strangers. A unit's id stays the bare key all the
// same, because stored runs depend on that. A spec tells them apart by naming
// the kind, as in "unit: user.key". If it names none, each host goes by the
// kinds to which it has given arms.

// anyKind is that of a key which belongs to no one context.
const anyKind = ""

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
func (k *kinds) admit(run *liveRun, s subject.Subject, log *slog.Logger) {
	if !isBareKey(run.Spec.Unit) {
		return
	}
	kind := s.Kind()
	if kind == subject.MultiKind {
		// A multi-context's outer key belongs to no kind, but apps usually set it to the user's key.
		kind = anyKind
		id, _ := s.ID(run.Spec.Unit)
		if user, ok := s.Key(subject.UserKind); ok && user == id {
			kind = subject.UserKind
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
func (k *kinds) foreign(s subject.Subject) bool {
	list, kind := k.list(), s.Kind()
	return len(list) > 0 && len(list) < maxNames && kind != subject.MultiKind && !slices.Contains(list, kind) && !slices.Contains(list, anyKind)
}

// estranged returns an id that no enrolled unit has, so that a foreign subject is counted like any other outsider.
func estranged(s subject.Subject, id string) string { return "\x00" + s.Kind() + "\x00" + id }

// eventUnit returns the id of the unit that an event is for.
func (k *kinds) eventUnit(run *liveRun, s subject.Subject, log *slog.Logger) (string, bool) {
	id, ok := s.Unit(run.Spec.Unit)
	if !ok || !k.foreign(s) {
		return id, ok
	}
	k.logged.Do(func() {
		log.Warn("clipsmt: events of another kind of context than the units' count as unknown_unit", "flag", run.Spec.Flag, "kind", s.Kind(), "units", k.list())
	})
	return estranged(s, id), true
}

// withUnit returns attributes in which a run finds this id. It puts the id under the unit's
// whole name, dots and all, which is read before any nested attribute.
func withUnit(attributes openfeature.FlattenedContext, run *liveRun, id string) openfeature.FlattenedContext {
	if attributes[run.Spec.Unit] == id {
		return attributes
	}
	attributes = maps.Clone(attributes)
	attributes[run.Spec.Unit] = id
	return attributes
}
