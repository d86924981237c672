package experiment

import (
	"encoding/hex"
	"unicode"
)

// An Arm is one side of an experiment. A spec with several treatments numbers
// them from Treatment on, and only [Spec.Variants] has their names.
type Arm uint8

// The arms.
const (
	Control Arm = iota
	Treatment
)

func (a Arm) String() string {
	if a == Control {
		return "control"
	}
	return "treatment"
}

// A Key stands for a unit within one run. An enrolled unit's id is never stored or sent.
type Key [12]byte

// String returns the key in hex, as an export shows it.
func (k Key) String() string { return hex.EncodeToString(k[:]) }

// A Unit is what a run knows of an id.
type Unit struct {
	Key Key
	// Draw is uniform on [0, 1), in steps of 2⁻⁵³.
	Draw float64
}

// Arm returns the unit's arm in a stage with the given allocation.
func (u Unit) Arm(allocation float64) Arm {
	if u.Draw < allocation {
		return Treatment
	}
	return Control
}

// Identify derives a unit from SHA-256(salt + id): the key is its first 12
// bytes and the draw its next 53 bits. Stored runs depend on this never changing.
func Identify(salt, id string) Unit {
	sum := hashOf(salt, id)
	return Unit{Key(sum[:12]), uniform(sum[12:])}
}

// EventKey stands for an event's id within one run.
//
// Deprecated: Only clipsmt's own packages need this.
func EventKey(salt, event, id string) Key { return Identify(salt, event+"\x00"+id).Key }

// ID returns the id that a context attribute stands for: a string as it is, and
// an integer in decimal, so that 123 and "123" are one unit. A pointer stands for
// what it points to. Any other value stands for the text that it gives for
// itself, and bytes for their text or, if they are not UTF-8, their hex.
//
// ok is false for a float that is not exactly an integer, and for text that only
// takes the place of an id: a blank, a row of zeros, or a word such as
// "undefined". Such text is still returned.
func ID(attribute any) (id string, ok bool) {
	if id, ok = attribute.(string); ok {
		return id, !isPlaceholder(id)
	}
	return attributeOf(attribute).ID()
}

// isPlaceholder reports whether an id is what programs write when they have none.
func isPlaceholder(id string) bool { return isBlank(id) || isMarker(id) }

// isMarker knows what analytics tools, pandas, spreadsheets, databases and JavaScript write for a missing value.
func isMarker(id string) bool {
	switch id {
	case "(not set)", "(other)", "(none)", "(blank)", "(empty)", "(unknown)", "<Other>",
		`\N`, "[NULL]", "<NULL>", "<undefined>", "<none>", "<unknown>", "[]", `""`, "''", `"null"`, `"undefined"`,
		"N/A", "n/a", "#N/A", "#NA", "#N/A N/A", "-NaN", "-nan", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN",
		"#REF!", "#VALUE!", "#NAME?", "#NULL!", "#NUM!", "#DIV/0!", "#ERROR!", "#NV",
		"[object Promise]", "[object Undefined]", "[object Null]":
		return true
	}
	return false
}

// isBlank knows the blanks, the zeros and what languages print for nothing.
// The words are matched exactly, because Nil and Nan are also people's names.
func isBlank(id string) bool {
	switch id {
	case "0":
		return false // serial ids may begin there
	case "undefined", "null", "NULL", "Null", "None", "none", "nil", "NaN", "nan",
		"<nil>", "<null>", "(null)", "<NA>", "<no value>", "%!s(<nil>)", "%!d(<nil>)", "[object Object]":
		return true
	}
	for _, r := range id {
		switch r {
		case '0', 0, '-', ':', '.', '{', '}': // as in the zero UUID or address
		default:
			if !unicode.IsSpace(r) {
				return false
			}
		}
	}
	return true
}
