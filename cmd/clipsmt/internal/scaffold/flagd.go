package scaffold

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/open-feature/flagd/core/pkg/evaluator"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/flagdfile"
)

func readFlagd(r Request) (definition, error) {
	path, key := r.Path, r.Flag
	var selection flagdfile.Selection
	if r.FlagSet != nil {
		selection = flagdfile.FlagSet(*r.FlagSet)
	}
	// flagd tells only its log of what its schema does not allow, such as a misspelt operator.
	var log strings.Builder
	file, err := flagdfile.OpenSet(path, selection, slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		return definition{}, err
	}
	keys, _ := file.Keys(selection) // OpenSet has checked the selection
	if !slices.Contains(keys, key) {
		return definition{}, noSuchFlag(path, key, keys)
	}
	flag, faults, disputed := file.Definition(key, selection)
	switch {
	case disputed != nil:
		cause := openfeature.ProviderResolutionDetail{ResolutionError: *disputed}.ResolutionDetail().ErrorMessage
		return definition{}, fmt.Errorf("%s: %s; pass --flag-set", path, cause)
	case len(faults) > 0:
		return definition{}, faults[0]
	}
	if len(flag.Variants) == 0 {
		return definition{}, fmt.Errorf("%s: the flag %q has no variants; is --from right?", path, key)
	}
	d := definition{off: flag.State == evaluator.Disabled, unit: "account_id # default: the targeting key, which must not change at login"}
	if strings.Contains(log.String(), "does not conform to the schema") {
		d.warnings = append(d.warnings, path+" does not conform to flagd's schema, so a key, a state or an operator in it may be misspelt. clipsmt serve logs the details.")
	}
	for _, other := range keys {
		_, faults, _ := file.Definition(other, selection)
		for _, fault := range faults {
			d.warnings = append(d.warnings, fault.Error()+".")
		}
	}
	values := map[string]experiment.Value{}
	for i, name := range slices.Sorted(maps.Keys(flag.Variants)) {
		values[name], _ = experiment.ValueOf(flag.Variants[name]) // null stays unset, and cannot be an arm
		d.variants = append(d.variants, variant{name, i, values[name]})
	}
	d.usual = values[flag.DefaultVariant]
	var rule any
	if len(flag.Targeting) > 0 && string(flag.Targeting) != "{}" {
		if err := json.Unmarshal(flag.Targeting, &rule); err != nil {
			return d, fmt.Errorf("%s: the targeting of %q: %w", path, key, err)
		}
	}
	d.shares = func(treatments variants) []share {
		w := walk{values: values, usual: d.usual, treatments: treatments}
		w.rule(rule, nil)
		return w.shares
	}
	d.narrower = func(treatments variants) string {
		var names []string
		for _, v := range d.variants {
			if treatments.have(v.value) {
				names = append(names, scalar(v.name))
			}
		}
		if len(names) == len(treatments) {
			return ""
		}
		return fmt.Sprintf("{variants: [%s]} # keep only the variants whose units should enrol", strings.Join(names, ", "))
	}
	return d, nil
}

// A walk turns JsonLogic targeting into a list of shares. It knows "if" and
// "fractional", and calls the rest computed.
type walk struct {
	values     map[string]experiment.Value
	usual      experiment.Value
	treatments variants
	shares     []share
}

func (w *walk) rule(rule any, conditions []string) {
	branches, ok := arguments(rule, "if")
	if !ok {
		of := rest(w.shares)
		if len(conditions) > 0 {
			of = "those where " + strings.Join(conditions, " and ")
		}
		w.shares = append(w.shares, share{of, w.fraction(rule)})
		return
	}
	for ; len(branches) >= 2; branches = branches[2:] {
		w.rule(branches[1], append(slices.Clip(conditions), brief(compact(branches[0]))))
	}
	w.rule(append(branches, nil)[0], conditions)
}

func (w *walk) fraction(rule any) float64 {
	value := w.usual
	switch rule.(type) {
	case nil:
	case string, bool, float64:
		value = w.values[fmt.Sprint(rule)]
	default:
		return w.split(rule)
	}
	if w.treatments.have(value) {
		return 1
	}
	return 0
}

func (w *walk) split(rule any) float64 {
	buckets, _ := arguments(rule, "fractional")
	var treated, total float64
	for _, bucket := range buckets {
		pair, _ := bucket.([]any)
		if len(pair) == 0 {
			continue // what the split is by
		}
		weight, known := 1.0, true
		if len(pair) > 1 {
			weight, known = pair[1].(float64)
		}
		fraction := w.fraction(pair[0])
		if !known || fraction < 0 {
			return -1
		}
		treated, total = treated+weight*fraction, total+weight
	}
	if total == 0 {
		return -1
	}
	return treated / total
}

func arguments(rule any, operator string) ([]any, bool) {
	object, _ := rule.(map[string]any)
	list, ok := object[operator].([]any)
	return list, ok
}
