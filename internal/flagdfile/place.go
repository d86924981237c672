package flagdfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/parser"
)

// A step leads from an object to a member or, if inList, from a list to an item.
type step struct {
	key    string
	index  int
	inList bool
}

// A place is where a value begins in a document's JSON.
type place struct {
	steps  []step
	offset int
	// token is the value, or the bracket that opens it.
	token json.Token
}

// places yields every value in the order of the text.
func (d Document) places() iter.Seq[place] {
	return func(yield func(place) bool) {
		dec := json.NewDecoder(bytes.NewReader(d.JSON))
		dec.UseNumber()
		var visit func(steps []step) bool
		visit = func(steps []step) bool {
			offset := len(d.JSON) - len(bytes.TrimLeft(d.JSON[dec.InputOffset():], " \t\n:,"))
			token, err := dec.Token()
			if err != nil || !yield(place{steps, offset, token}) {
				return false
			}
			if _, opens := token.(json.Delim); !opens {
				return true
			}
			for i := 0; dec.More(); i++ {
				next := step{index: i, inList: token == json.Delim('[')}
				if !next.inList {
					key, _ := dec.Token() // Read has checked the syntax
					next.key, _ = key.(string)
				}
				if !visit(append(slices.Clip(steps), next)) {
					return false
				}
			}
			_, err = dec.Token()
			return err == nil
		}
		visit(nil)
	}
}

// name spells a place as in flags.banner.rules[0].variation.
func (p place) name() string {
	var name strings.Builder
	for _, s := range p.steps {
		if s.inList {
			fmt.Fprintf(&name, "[%d]", s.index)
		} else {
			name.WriteString("." + s.key)
		}
	}
	return strings.TrimPrefix(name.String(), ".")
}

// where returns the file's path and the line of a place. There is no line for
// what YAML takes from an anchor.
func (d Document) where(p place) string {
	if d.yaml == nil {
		return fmt.Sprint(d.path, ":", lineAt(d.JSON, p.offset))
	}
	path := new(yaml.PathBuilder).Root()
	for _, s := range p.steps {
		if s.inList {
			path = path.Index(uint(s.index))
		} else {
			path = path.Child(s.key)
		}
	}
	if file, err := parser.ParseBytes(d.yaml, 0); err == nil {
		if node, err := path.Build().FilterFile(file); err == nil && node != nil {
			return fmt.Sprint(d.path, ":", node.GetToken().Position.Line)
		}
	}
	return d.path
}

// Explain restates an error from decoding the value under keys. One about a
// value of the wrong type gets its line, and the file's terms in place of Go's.
func (d Document) Explain(err error, keys ...string) error {
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", d.path, err)
	}
	// encoding/json points past the value or its opening bracket, and has the type that it wanted.
	at, want := int(wrong.Offset)-1, kindNames[wrong.Type.Kind()]
	if wrong.Type.Kind() == reflect.Pointer {
		// LaunchDarkly's decoder points at the value, and has what it wanted in place of what it found.
		at, want = int(wrong.Offset), launchDarklyNames[wrong.Value]
	}
	var found place
	start := -1
	for p := range d.places() {
		if start < 0 && slices.EqualFunc(p.steps, keys, func(s step, key string) bool { return s.key == key }) {
			start = p.offset
		}
		if start >= 0 && p.offset > start+at {
			break
		}
		found = p
	}
	return fmt.Errorf("%s: %s must be %s, not %s", d.where(found), found.name(), want, describe(found.token))
}

var (
	kindNames         = map[reflect.Kind]string{reflect.String: "a string", reflect.Map: "an object", reflect.Struct: "an object", reflect.Slice: "a list", reflect.Float64: "a smaller number"}
	launchDarklyNames = map[string]string{"string": "a string", "object": "an object", "array": "a list", "number": "a number", "boolean": "true or false"}
)

func describe(token json.Token) string {
	switch token := token.(type) {
	case nil:
		return "null"
	case string:
		return "the string " + strconv.Quote(token)
	case json.Delim:
		if token == '[' {
			return "a list"
		}
		return "an object"
	}
	return fmt.Sprint(token)
}
