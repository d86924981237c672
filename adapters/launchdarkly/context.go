package launchdarkly

import (
	"fmt"

	"github.com/launchdarkly/go-sdk-common/v3/ldcontext"
	"github.com/launchdarkly/go-sdk-common/v3/ldvalue"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

func toContext(attributes map[string]any) (ldcontext.Context, *openfeature.ResolutionError) {
	kind, _ := attributes["kind"].(string)
	if kind != string(ldcontext.MultiKind) {
		return toSingle(kind, attributes)
	}
	multi := ldcontext.NewMultiBuilder()
	for kind, value := range attributes {
		// What is not a map, such as the targeting key, is there for experiments.
		nested, ok := value.(map[string]any)
		if !ok {
			nested, ok = ldvalue.CopyArbitraryValue(value).AsArbitraryValue().(map[string]any)
		}
		if !ok {
			continue
		}
		single, invalid := toSingle(kind, nested)
		if invalid != nil {
			return single, invalid
		}
		multi.Add(single)
	}
	return checked(multi.Build())
}

// toSingle takes an empty kind for "user".
func toSingle(kind string, attributes map[string]any) (ldcontext.Context, *openfeature.ResolutionError) {
	// A key such as "undefined" enrols nobody, but LaunchDarkly still answers for it.
	key, _ := experiment.ID(attributes[openfeature.TargetingKey])
	if key == "" {
		key, _ = experiment.ID(attributes["key"])
	}
	if key == "" {
		return ldcontext.Context{}, new(openfeature.NewTargetingKeyMissingResolutionError(`LaunchDarkly needs a targeting key, or the attribute "key", in each context`))
	}
	var b ldcontext.Builder
	b.Kind(ldcontext.Kind(kind)).Key(key)
	for name, value := range attributes {
		switch name {
		case openfeature.TargetingKey, "key", "kind":
		case "privateAttributes":
			// To pass over a mistake here would send private data to LaunchDarkly.
			names, ok := toStrings(ldvalue.CopyArbitraryValue(value))
			if !ok {
				return ldcontext.Context{}, new(openfeature.NewInvalidContextResolutionError(fmt.Sprintf("privateAttributes must be a list of strings, and is a %T", value)))
			}
			b.Private(names...)
		default:
			// This leaves out a name that is no string, and an anonymous that is no boolean.
			b.SetValue(name, ldvalue.CopyArbitraryValue(value))
		}
	}
	return checked(b.Build())
}

func toStrings(list ldvalue.Value) (texts []string, ok bool) {
	for i := range list.Count() {
		item := list.GetByIndex(i)
		if !item.IsString() {
			return nil, false
		}
		texts = append(texts, item.StringValue())
	}
	return texts, list.IsNull() || list.Type() == ldvalue.ArrayType
}

func checked(c ldcontext.Context) (ldcontext.Context, *openfeature.ResolutionError) {
	if err := c.Err(); err != nil {
		return c, new(openfeature.NewInvalidContextResolutionError(err.Error()))
	}
	return c, nil
}
