package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/traffic"
	"github.com/clipsmt/clipsmt/store"
)

// A Reason is why a unit may not be enrolled. Its Code is stable, and its Text may change.
type Reason struct {
	Code string `json:"code"`
	Text string `json:"text"`
}

// reasons puts what is known of this id before what is known of the run's traffic,
// since Redis has no record of the units that were turned away.
func reasons(ctx context.Context, st *store.Store, t experiment.Tally, id, override string) ([]Reason, error) {
	run := t.Run
	if override != "" && run.State == experiment.Stopped {
		return []Reason{{"overridden", fmt.Sprintf("The spec's overrides gave it %s until the run stopped, and it was never counted.", override)}}, nil
	} else if override != "" {
		return []Reason{{"overridden", fmt.Sprintf("The spec's overrides give it %s while the flag is on, and it is never counted.", override)}}, nil
	}
	if _, ok := experiment.ID(id); !ok {
		return []Reason{{"no_id", "This stands for a missing id, so evaluations that have it never enrol."}}, nil
	}
	if onset, share := experiment.Onset(run.Salt, id), run.Step().Share; onset >= share {
		return []Reason{{"unsampled", fmt.Sprintf("It is outside the ramp's share of %s, so it gets control. It takes part once the share is above %.3g%%.", display.Part(share), 100*onset)}}, nil
	}
	all, err := lookalikes(ctx, st, run, id)
	add := func(applies bool, code, format string, args ...any) {
		if applies {
			all = append(all, Reason{code, fmt.Sprintf(format, args...)})
		}
	}
	add(run.State != experiment.Running, string(run.State), "The run has been %s since %s, and takes no new units.", run.State, display.Time(run.ChangedAt))
	add(run.Spec.Unit != experiment.TargetingKey, "other_unit", "This experiment's ids are the values of %q, not targeting keys.", run.Spec.Unit)
	all = append(all, turnedAway(t)...)
	add(true, "not_evaluated", "It may be that no app has evaluated the flag for it since the run began, at %s. An enrolment can take a second to arrive, and longer in an outage.", display.Time(run.StartedAt))
	add(t.Counters.Forgotten > 0, "forgotten", "It may have been erased: clipsmt forget has taken out %s.", display.Units(t.Counters.Forgotten))
	add(t.Counters.Dropped > 0, "dropped", "Its enrolment may have been lost. Writes that full queues dropped: %s.", display.Count(t.Counters.Dropped))
	return all, err
}

// lookalikes finds the enrolments that the caller may have meant.
func lookalikes(ctx context.Context, st *store.Store, run experiment.Run, id string) (found []Reason, _ error) {
	trimmed := strings.TrimSpace(id)
	spellings := []string{trimmed, strings.ToLower(trimmed), strings.ToUpper(trimmed)}
	for i, other := range spellings {
		if other == id || slices.Contains(spellings[:i], other) {
			continue
		}
		switch _, enrolled, err := st.Find(ctx, run, other); {
		case err != nil:
			return nil, err
		case enrolled:
			found = append(found, Reason{"other_spelling", fmt.Sprintf("Ids must match exactly, and %q is enrolled.", other)})
		}
	}
	for number := run.Number - 1; number > 0; number-- {
		head, err := st.Head(ctx, run.Spec.Flag, number)
		if err != nil {
			return nil, err
		}
		switch _, enrolled, err := st.Find(ctx, head.Run, id); {
		case err != nil:
			return nil, err
		case enrolled:
			return append(found, Reason{"earlier_run", fmt.Sprintf("It enrolled in run %d, and each run starts afresh. Add --run %[1]d to see that.", number)}), nil
		}
	}
	return found, nil
}

// turnedAway returns the ways in which the run's evaluations went without enrolling, the commonest first.
func turnedAway(t experiment.Tally) (all []Reason) {
	seen, spec := traffic.Seen(t.Traffic), t.Run.Spec
	total := seen.Evaluations() + seen.Of(experiment.SeenOverridden)
	fill := strings.NewReplacer("{audience}", display.Audience(spec), "{unit}", strconv.Quote(spec.Unit))
	fates := append(slices.Clone(traffic.TurnedAway), traffic.Paused)
	slices.SortFunc(fates, func(a, b traffic.Fate) int {
		return cmp.Or(cmp.Compare(seen.Of(b.Topic), seen.Of(a.Topic)), cmp.Compare(a.Topic, b.Topic))
	})
	for _, fate := range fates {
		if n := seen.Of(fate.Topic); n > 0 {
			all = append(all, Reason{string(fate.Topic), fmt.Sprintf("%s That was so in %s of the run's %s evaluations.", fill.Replace(fate.Guess), display.Count(n), display.Count(total))})
		}
	}
	return all
}
