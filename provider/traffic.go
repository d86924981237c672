package provider

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// A fate is what became of an evaluation.
type fate uint8

const (
	admitted fate = iota
	outside
	excluded
	noID
	flagError
	disabled
	noValue
	wrongType
	bulk
	paused
	overridden
	unsampled
	fateCount
)

var fateTopics = [fateCount]experiment.Topic{
	admitted: experiment.SeenAdmitted, outside: experiment.SeenOutside, excluded: experiment.SeenExcluded, noID: experiment.SeenNoID,
	flagError: experiment.SeenError, disabled: experiment.SeenDisabled, noValue: experiment.SeenNoValue, wrongType: experiment.SeenWrongType,
	bulk: experiment.SeenBulk, paused: experiment.SeenPaused, overridden: experiment.SeenOverridden, unsampled: experiment.SeenUnsampled,
}

// traffic gathers one run's [experiment.Traffic] until the watcher takes it.
// The counts that every evaluation adds to are atomic, so that it takes no lock.
type traffic struct {
	fates [fateCount]atomic.Int64
	// unsampledEvents counts, for each of the spec's events, those of units outside the ramp's share.
	unsampledEvents map[string]*atomic.Int64
	// evaluated is set once collect has found an evaluation of the run's flag.
	evaluated atomic.Bool
	// outsiders has a bit for each unit that was turned away. The report needs only the first thousands.
	outsiders [256]atomic.Uint64
	answers   answers
	strays    strays
	// kinds is learnt from the evaluations that got an arm.
	kinds kinds
	off   offAnswer

	mu     sync.Mutex
	counts experiment.Traffic
	names  map[experiment.Topic]map[string]bool
}

func newTraffic(spec experiment.Spec) *traffic {
	t := &traffic{counts: experiment.Traffic{}, names: map[experiment.Topic]map[string]bool{}, unsampledEvents: map[string]*atomic.Int64{}}
	for _, m := range spec.Metrics {
		t.unsampledEvents[m.Event] = new(atomic.Int64)
	}
	return t
}

func (t *traffic) count(topic experiment.Topic, name string, n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[experiment.Sighting{Topic: topic, Name: name}] += n
}

// countUnsampled counts an event of a unit outside the ramp's share.
func (t *traffic) countUnsampled(event string) {
	if count := t.unsampledEvents[event]; count != nil {
		count.Add(1)
	} else {
		t.count(experiment.SeenEventUnsampled, event, 1) // a later revision has added this event
	}
}

// maxNames is how many names a host counts under one topic. Redis has the same limit for all hosts together.
const maxNames = 16

// countName is count for a name that comes from the app and not from the spec.
func (t *traffic) countName(topic experiment.Topic, name string, n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.names[topic] == nil {
		t.names[topic] = map[string]bool{}
	}
	if names := t.names[topic]; names[name] || len(names) < maxNames {
		names[name] = true
		t.counts[experiment.Sighting{Topic: topic, Name: name}] += n
	}
}

// maxName is the length in bytes beyond which a name is cut short.
const maxName = 80

func clip(name string) string {
	if len(name) > maxName {
		name = strings.ToValidUTF8(name[:maxName], "") + "…"
	}
	return strings.Clone(name)
}

// setBit reports whether the bit was clear. It reads first, because cores that write to one word slow each other.
func setBit(bits []atomic.Uint64, i uint64) bool {
	word, bit := &bits[i/64%uint64(len(bits))], uint64(1)<<(i%64)
	return word.Load()&bit == 0 && word.Or(bit)&bit == 0
}

func (t *traffic) sawOutsider(hash uint64) {
	if setBit(t.outsiders[:], hash) {
		t.count(experiment.SeenOutsider, "", 1)
	}
}

// collect moves what was counted without the lock to the other counts.
func (t *traffic) collect() {
	for f, topic := range fateTopics {
		if n := t.fates[f].Swap(0); n > 0 {
			t.count(topic, "", n)
			t.evaluated.Store(true)
		}
		if n := t.strays.byFate[f].Swap(0); n > 0 {
			t.count(experiment.SeenStray, string(topic), n)
		}
	}
	for event, count := range t.unsampledEvents {
		if n := count.Swap(0); n > 0 {
			t.count(experiment.SeenEventUnsampled, event, n)
		}
	}
	for answer, n := range t.answers.take() {
		t.countName(experiment.SeenAnswer, answer, n)
	}
}

// take returns the counts, and starts them afresh.
func (t *traffic) take() experiment.Traffic {
	t.mu.Lock()
	defer t.mu.Unlock()
	taken := t.counts
	t.counts = experiment.Traffic{}
	return taken
}

// turnedAway counts an evaluation that keeps the existing provider's answer.
func turnedAway[T any](h *host, typ *flagType[T], run *liveRun, f fate, served T,
	answer *openfeature.ProviderResolutionDetail, who unit, attributes openfeature.FlattenedContext,
) {
	if !who.hasID {
		// A rollout leaves out every unit that has no id, so report the missing id and not the rollout.
		if f == outside {
			f = noID
		}
		key, _ := attributes[experiment.TargetingKey].(string)
		who.hash = maphash.String(run.decisions.seed, key)
	}
	if run.traffic.fates[f].Add(1) <= sampledAnswers {
		sampleAnswer(run, typ, f, served, answer, who.hash)
	}
	if who.hasID {
		run.traffic.sawOutsider(who.hash)
		checkStray(h, typ, run, f, served, who)
	}
}
