package ofrepserver

import (
	"fmt"
	"net/http"

	"github.com/open-feature/go-sdk/openfeature"
)

// A shape has the measures of a JSON text that decide how much memory it takes
// once decoded. Its length alone does not: {"":0} then takes 50 times as much.
type shape struct{ bytes, depth, objects, values int }

// These are the largest texts that the server takes. docs/serve.md states them.
var (
	largestEvaluation = shape{bytes: 256 << 10, depth: 128, objects: 20_000, values: 200_000}
	largestTrack      = shape{bytes: 1 << 20, depth: 128, objects: 20_000, values: 200_000}
	largestAnswer     = shape{bytes: 8 << 20, depth: 128, objects: 30_000, values: 200_000}
)

// shapeOf allocates nothing, and leaves it to the decoder to find bad syntax.
func shapeOf(text []byte) shape {
	s, depth, inString := shape{bytes: len(text)}, 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			inString = !inString
		case inString:
			if c == '\\' {
				i++
			}
		case c == '{' || c == '[':
			if c == '{' {
				s.objects++
			}
			s.values++
			depth++
			s.depth = max(s.depth, depth)
		case c == '}' || c == ']':
			depth--
		case c == ',':
			s.values++
		}
	}
	return s
}

// add counts a value that is already decoded.
func (s *shape) add(tree any) {
	s.values++
	switch tree := tree.(type) {
	case string:
		s.bytes += len(tree)
	case []any:
		for _, item := range tree {
			s.add(item)
		}
	case map[string]any:
		s.objects++
		for name, item := range tree {
			s.bytes += len(name)
			s.add(item)
		}
	}
}

// weight estimates the bytes that a text takes while it is decoded, used and
// encoded again. Depth costs stack.
func (s shape) weight() int64 {
	return 4*int64(s.bytes) + 1024*int64(s.depth) + 512*int64(s.objects) + 96*int64(s.values)
}

// within returns a refusal that names the first limit which s is over.
func (s shape) within(largest shape) error {
	over := func(status int, limit, format string, most int) error {
		return &refusal{status: status, code: openfeature.GeneralCode, limit: limit, details: fmt.Sprintf("the body is over the limit of "+format, most)}
	}
	switch {
	case s.bytes > largest.bytes:
		return over(http.StatusRequestEntityTooLarge, "size", "%d bytes", largest.bytes)
	case s.depth > largest.depth:
		return over(http.StatusBadRequest, "nesting", "%d levels of nesting", largest.depth)
	case s.objects > largest.objects:
		return over(http.StatusRequestEntityTooLarge, "size", "%d JSON objects", largest.objects)
	case s.values > largest.values:
		return over(http.StatusRequestEntityTooLarge, "size", "%d JSON values", largest.values)
	}
	return nil
}
