package provider

import (
	"encoding/json"
	"maps"
	"sync"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// sampledAnswers is how many evaluations of each fate have their answer noted
// between two collections. The others take no lock.
const sampledAnswers = 128

// answers counts what the existing provider gave to evaluations that got no arm.
type answers struct {
	mu    sync.Mutex
	byKey map[string]*seenAnswer
	key   []byte // reused, so that a known answer allocates nothing
}

type seenAnswer struct {
	experiment.Answer
	count int64
	// A value may be personal, such as a greeting, so it stays in this process
	// until a second unit gets it too.
	firstUnit uint64
	shared    bool
}

func sampleAnswer[T any](run *liveRun, typ *flagType[T], f fate, served T, detail *openfeature.ProviderResolutionDetail, unit uint64) {
	given := experiment.Answer{Variant: detail.Variant, Reason: string(detail.Reason)}
	if len(run.Spec.Audience.Rules) > 0 {
		given.Rule = ruleOf(detail)
	}
	if f == flagError {
		given.Error = string(detail.ResolutionDetail().ErrorCode)
	}
	a := &run.traffic.answers
	a.mu.Lock()
	defer a.mu.Unlock()
	a.key = a.key[:0]
	if f != flagError && f != disabled && f != noValue {
		a.key = typ.spell(a.key, served)
	}
	value := min(len(a.key), maxName+1)
	a.key = a.key[:value]
	for _, part := range [...]string{given.Variant, given.Reason, given.Rule, given.Error} {
		a.key = append(append(a.key, 0), part...)
	}
	seen := a.byKey[string(a.key)]
	if seen == nil {
		if len(a.byKey) >= maxNames {
			return
		}
		if a.byKey == nil {
			a.byKey = map[string]*seenAnswer{}
		}
		seen = &seenAnswer{firstUnit: unit, shared: value == 0 && given.Variant == "", Answer: experiment.Answer{
			Value: clip(string(a.key[:value])), Variant: clip(given.Variant), Reason: clip(given.Reason), Rule: clip(given.Rule), Error: clip(given.Error),
		}}
		a.byKey[string(a.key)] = seen
	}
	seen.count++
	seen.shared = seen.shared || unit != seen.firstUnit
}

// take returns the counts of the answers that may be stored, by their JSON, and starts those afresh.
func (a *answers) take() map[string]int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	counts := map[string]int64{}
	for _, seen := range a.byKey {
		if seen.shared && seen.count > 0 {
			name, _ := json.Marshal(seen.Answer) // strings always encode
			counts[string(name)] += seen.count
			seen.count = 0
		}
	}
	if len(a.byKey) >= maxNames {
		maps.DeleteFunc(a.byKey, func(_ string, seen *seenAnswer) bool { return !seen.shared })
	}
	return counts
}
