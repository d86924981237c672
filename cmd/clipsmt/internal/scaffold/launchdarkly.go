package scaffold

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/launchdarkly/go-sdk-common/v3/ldcontext"
	"github.com/launchdarkly/go-server-sdk-evaluation/v3/ldmodel"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/flagdfile"
)

// readLaunchDarkly reads the format of the SDKs' file data source.
func readLaunchDarkly(r Request) (definition, error) {
	path, key := r.Path, r.Flag
	doc, err := flagdfile.Read(path)
	if err != nil {
		return definition{}, err
	}
	var file struct {
		Flags, FlagValues   map[string]json.RawMessage
		Environments, Items json.RawMessage
	}
	if err := json.Unmarshal(doc.JSON, &file); err != nil {
		return definition{}, doc.Explain(err)
	}
	if file.Environments != nil || file.Items != nil {
		return definition{}, fmt.Errorf(`%s: want the format of LaunchDarkly's file data source, {"flags": {KEY: ...}}, not that of its REST API`, path)
	}
	switch {
	case file.FlagValues[key] != nil:
		return definition{}, fmt.Errorf(`%s: %q is under "flagValues", which gives it one value; an experiment needs its full definition under "flags"`, path, key)
	case file.Flags[key] == nil:
		return definition{}, noSuchFlag(path, key, slices.Collect(maps.Keys(file.Flags)))
	}
	flags := map[string]ldmodel.FeatureFlag{}
	var warnings []string
	for _, name := range slices.Sorted(maps.Keys(file.Flags)) {
		var flag ldmodel.FeatureFlag
		switch err := json.Unmarshal(file.Flags[name], &flag); {
		case err == nil:
			flags[name] = flag
		case name == key:
			return definition{}, doc.Explain(err, "flags", name)
		default:
			warnings = append(warnings, fmt.Sprintf("%v. LaunchDarkly's SDK will refuse the whole file.", doc.Explain(err, "flags", name)))
		}
	}
	flag := flags[key]
	if len(flag.Variations) == 0 {
		return definition{}, fmt.Errorf("%s: the flag %q has no variations; is --from right?", path, key)
	}
	for _, index := range served(flag) {
		if index < 0 || index >= len(flag.Variations) {
			return definition{}, fmt.Errorf("%s: the flag %q serves variation %d, but its variations are numbered from 0 to %d", path, key, index, len(flag.Variations)-1)
		}
	}
	if names := dependents(flags, key); len(names) > 0 {
		warnings = append(warnings, fmt.Sprintf("%q is a prerequisite of %s. LaunchDarkly checks that with the flag's own answer, so control units pass it as treated units do. "+
			"Have the app evaluate %[1]q before it uses such a flag.", key, brief(strings.Join(names, ", "))))
	}
	d := definition{
		off: !flag.On, warnings: warnings,
		unit: scalar(unitKind(flag)+".key") + " # only contexts of this kind are units; default: the targeting key, of any kind",
	}
	for i, variation := range flag.Variations {
		value, _ := experiment.ValueOf(variation) // null stays unset, and cannot be an arm
		d.variants = append(d.variants, variant{index: i, value: value})
		if flag.OffVariation.OrElse(-1) == i {
			d.usual = value
		}
	}
	d.shares = func(treatments variants) []share { return ldFlag{flag, d.variants, treatments}.shares() }
	d.narrower = func(treatments variants) string { return ldFlag{flag, d.variants, treatments}.narrower() }
	return d, nil
}

// dependents returns the quoted keys of the flags that have this one as a prerequisite, also through others.
func dependents(flags map[string]ldmodel.FeatureFlag, key string) (quoted []string) {
	reached, names := []string{key}, slices.Sorted(maps.Keys(flags))
	for i := 0; i < len(reached); i++ {
		for _, name := range names {
			needs := slices.ContainsFunc(flags[name].Prerequisites, func(p ldmodel.Prerequisite) bool { return p.Key == reached[i] })
			if needs && !flags[name].Deleted && !slices.Contains(reached, name) {
				reached, quoted = append(reached, name), append(quoted, strconv.Quote(name))
			}
		}
	}
	return quoted
}

// choices returns what each of a flag's rules serves, and then its fallthrough.
func choices(flag ldmodel.FeatureFlag) (all []ldmodel.VariationOrRollout) {
	for _, rule := range flag.Rules {
		all = append(all, rule.VariationOrRollout)
	}
	return append(all, flag.Fallthrough)
}

// served returns the index of each variation that a flag refers to.
func served(flag ldmodel.FeatureFlag) []int {
	indexes := []int{flag.OffVariation.OrElse(0)}
	for _, t := range slices.Concat(flag.Targets, flag.ContextTargets) {
		indexes = append(indexes, t.Variation)
	}
	for _, choice := range choices(flag) {
		indexes = append(indexes, choice.Variation.OrElse(0))
		for _, bucket := range choice.Rollout.Variations {
			indexes = append(indexes, bucket.Variation)
		}
	}
	return indexes
}

// unitKind returns the kind of context by which a flag's first rollout splits.
func unitKind(flag ldmodel.FeatureFlag) string {
	for _, choice := range choices(flag) {
		if len(choice.Rollout.Variations) > 0 {
			return string(cmp.Or(choice.Rollout.ContextKind, ldcontext.DefaultKind))
		}
	}
	return string(ldcontext.DefaultKind)
}

type ldFlag struct {
	ldmodel.FeatureFlag
	variants, treatments variants
}

func (f ldFlag) shares() (shares []share) {
	for _, p := range f.Prerequisites {
		shares = append(shares, share{fmt.Sprintf("those who fail the prerequisite %q", p.Key), f.treats(f.OffVariation.OrElse(-1))})
	}
	// A context target with no keys only marks the place of a user target.
	for _, t := range slices.Concat(f.Targets, f.ContextTargets) {
		if len(t.Values) > 0 {
			shares = append(shares, share{fmt.Sprintf("the %s keys targeted one by one (%d)", cmp.Or(t.ContextKind, ldcontext.DefaultKind), len(t.Values)), f.treats(t.Variation)})
		}
	}
	for i, rule := range f.Rules {
		clauses := make([]string, len(rule.Clauses))
		for j, c := range rule.Clauses {
			clauses[j] = strings.TrimSpace(fmt.Sprint(c.Attribute.String(), " ", c.Op, " ", brief(compact(c.Values))))
			if c.ContextKind != "" && c.ContextKind != ldcontext.DefaultKind {
				clauses[j] = string(c.ContextKind) + " " + clauses[j]
			}
			if c.Negate {
				clauses[j] = "not " + clauses[j]
			}
		}
		of := fmt.Sprintf("those who match rule %s (%s)", cmp.Or(rule.ID, fmt.Sprint(i+1)), strings.Join(clauses, " and "))
		shares = append(shares, share{of, f.fraction(rule.VariationOrRollout)})
	}
	return append(shares, share{rest(shares), f.fraction(f.Fallthrough)})
}

func (f ldFlag) narrower() string {
	var ids []string
	for _, rule := range f.Rules {
		if rule.ID != "" && f.fraction(rule.VariationOrRollout) > 0 {
			ids = append(ids, scalar(rule.ID))
		}
	}
	if len(ids) == 0 {
		return ""
	}
	return fmt.Sprintf("{rules: [%s]} # enrol only from these rules", strings.Join(ids, ", "))
}

func (f ldFlag) treats(variation int) float64 {
	if variation >= 0 && variation < len(f.variants) && f.treatments.have(f.variants[variation].value) {
		return 1
	}
	return 0
}

func (f ldFlag) fraction(v ldmodel.VariationOrRollout) float64 {
	if variation, fixed := v.Variation.Get(); fixed {
		return f.treats(variation)
	}
	const whole = 100_000
	treated, left := 0.0, whole
	for i, bucket := range v.Rollout.Variations {
		weight := min(bucket.Weight, left)
		if i == len(v.Rollout.Variations)-1 {
			weight = left // the last bucket takes whatever the weights leave
		}
		treated, left = treated+float64(weight)*f.treats(bucket.Variation), left-weight
	}
	return treated / whole
}
