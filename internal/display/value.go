package display

import (
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
)

// Value returns a flag's value as JSON, cut short if it is long.
func Value(v experiment.Value) string { return Values(v)[0] }

// Values is [Value] for the arms of one run. Of a long value it keeps the part that tells it from the others.
func Values(values ...experiment.Value) []string {
	const most, context = 60, 20
	texts, shown := make([][]rune, len(values)), make([]string, len(values))
	for i, v := range values {
		texts[i] = []rune(v.String())
	}
	for i, text := range texts {
		var shared int
		for _, other := range slices.Delete(slices.Clone(texts), i, i+1) {
			shared = max(shared, sharedStart(text, other))
		}
		var before, after string
		if len(text) > most && shared > most-context {
			before, text = "...", text[shared-context:]
		}
		if len(text) > most {
			text, after = text[:most], "..."
		}
		shown[i] = before + string(text) + after
	}
	return shown
}

func sharedStart(a, b []rune) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// Arms says what each arm gets, in words that follow "control gets".
func Arms(variants []experiment.Variant) string {
	values := make([]experiment.Value, len(variants))
	for i, v := range variants {
		values[i] = v.Value
	}
	shown := Values(values...)
	text := shown[experiment.Control]
	for i := 1; i < len(variants); i++ {
		if text += ", "; i == len(variants)-1 {
			text += "and "
		}
		if text += variants[i].Name + " "; len(variants) > 2 {
			text += "gets "
		}
		text += shown[i]
	}
	return text
}
