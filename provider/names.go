package provider

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/agnivade/levenshtein"

	"github.com/clipsmt/clipsmt/experiment"
)

// nameCounts counts the uses of names without a lock, so that they can be
// compared with the specs' later. A name that finds no free slot is passed over.
type nameCounts [1024]atomic.Pointer[nameCount]

type nameCount struct {
	name string
	uses atomic.Int64
}

var nameSeed = maphash.MakeSeed()

func (c *nameCounts) add(name string) {
	// No spec has a name of nearly this length.
	const probes, longest = 8, 256
	hash := maphash.String(nameSeed, name)
	for i := range uint64(probes) {
		slot := &c[(hash+i)%uint64(len(c))]
		if slot.Load() == nil && len(name) <= longest {
			slot.CompareAndSwap(nil, &nameCount{name: strings.Clone(name)})
		}
		if entry := slot.Load(); entry != nil && entry.name == name {
			entry.uses.Add(1)
			return
		}
	}
}

// take returns the uses since it was last called, and frees the slots of names that had none.
func (c *nameCounts) take() map[string]int64 {
	uses := map[string]int64{}
	for i := range c {
		entry := c[i].Load()
		if entry == nil {
			continue
		}
		if n := entry.uses.Swap(0); n > 0 {
			uses[entry.name] += n
		} else {
			c[i].Store(nil)
		}
	}
	return uses
}

// fold drops a name's case, the space around it, and the separators between its
// words. One between digits stays, since 1.10 is not 11.0.
func fold(name string) string {
	runes := []rune(strings.ToLower(strings.TrimSpace(name)))
	var folded strings.Builder
	for i, r := range runes {
		separates := strings.ContainsRune(" _-.:/", r) && i > 0 && i < len(runes)-1 && (!unicode.IsDigit(runes[i-1]) || !unicode.IsDigit(runes[i+1]))
		if !separates {
			folded.WriteRune(r)
		}
	}
	return folded.String()
}

// slipOf reports whether one folded name could be a slip of the hand for another.
// Names that differ only in their numbers are taken to be versions.
func slipOf(a, b string) bool {
	limit := min(len(a)/4, 2)
	if len(a) > len(b)+limit || len(b) > len(a)+limit {
		return false
	}
	letters := func(s string) string { return strings.Join(strings.FieldsFunc(s, unicode.IsDigit), "") }
	return a == b || levenshtein.ComputeDistance(a, b) <= limit && letters(a) != letters(b)
}

// mistypedEvent is slipOf for events. Those come in pairs of opposites that differ
// at the start, such as subscribe and unsubscribe, or increase and decrease.
func mistypedEvent(a, b string) bool {
	return slipOf(a, b) && (strings.HasPrefix(b, a[:min(2, len(a))]) || levenshtein.ComputeDistance(a, b) == 1)
}

// compareEvents counts the events that each run's spec names, and those with nearly the same names.
func (t *table) compareEvents() {
	uses, folded := t.events.take(), map[string]string{}
	for name := range uses {
		folded[name] = fold(name)
	}
	for event, listeners := range t.byEvent {
		wanted := fold(event)
		for sent, f := range folded {
			topic := experiment.SeenSimilarEvent
			switch {
			case f == wanted:
			case mistypedEvent(wanted, f):
				topic = experiment.SeenMistypedEvent
			default:
				continue
			}
			for _, l := range listeners {
				if sent == event {
					l.run.traffic.count(experiment.SeenEvent, event, uses[sent])
				} else if !l.run.measures(sent) {
					l.run.traffic.countName(topic, event+"\n"+clip(sent), uses[sent])
				}
			}
		}
	}
}

func (r *liveRun) measures(event string) bool {
	return slices.ContainsFunc(r.Spec.Metrics, func(m experiment.Metric) bool { return m.Event == event })
}

// compareFlags takes each run whose flag this host has never evaluated, and counts the
// evaluations of flags with nearly the same name, one of which its spec may have meant.
func (t *table) compareFlags() {
	var unevaluated []*liveRun
	for _, run := range t.byFlag {
		if run.State != experiment.Stopped && !run.traffic.evaluated.Load() {
			unevaluated = append(unevaluated, run)
		}
	}
	t.seeksFlag.Store(len(unevaluated) > 0)
	uses, folded := t.flags.take(), map[string]string{}
	for flag := range uses {
		if t.byFlag[flag] == nil {
			folded[flag] = fold(flag)
		}
	}
	for _, run := range unevaluated {
		wanted := fold(run.Spec.Flag)
		for flag, f := range folded {
			if slipOf(wanted, f) {
				run.traffic.countName(experiment.SeenSimilarFlag, clip(flag), uses[flag])
			}
		}
	}
}
