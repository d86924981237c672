package experiment

import (
	"strings"

	"github.com/goccy/go-yaml/token"
)

// Limits on a file of specs. They leave room for a thousand ordinary ones.
const (
	maxFileBytes = 2 << 20
	maxDepth     = 32
	// maxKeys is for one mapping, since the parser's time grows with the square of its length.
	maxKeys     = 5000
	maxKeyBytes = 256
	// maxMarks counts anchors, aliases and tags, a row of which is as slow to parse as a mapping.
	maxMarks = 5000
	// maxPathBytes counts each key once for every value below it, since the parser
	// copies it into each. A small file could otherwise take gigabytes.
	maxPathBytes = 32 << 20
	// maxNodes and maxExpandedBytes count what an alias stands for each time it is used.
	maxNodes         = 100_000
	maxExpandedBytes = 2 * maxFileBytes
)

func tooDeep(line int) error {
	return errorAt(line, "nesting is over the limit of %d levels; flatten it", maxDepth)
}

func tooMany(line int) error {
	return errorAt(line, "the file is over the limit of %d values or %d MiB with its aliases written out; split it", maxNodes, maxExpandedBytes>>20)
}

// A level is a list or a mapping that is still open.
type level struct {
	// column is where its keys or dashes stand, or 0 if it is in brackets.
	column int
	braces bool
	// keys counts its keys so far, and keyBytes is the length of the latest.
	keys, keyBytes int
}

// A nesting has the levels that enclose a token, outermost first.
type nesting []level

// indent closes the levels that a key or a dash in this column ends, and opens its own.
func (n nesting) indent(column int) nesting {
	for len(n) > 0 && n[len(n)-1].column > column {
		n = n[:len(n)-1]
	}
	if len(n) > 0 && n[len(n)-1].column == column {
		return n
	}
	return append(n, level{column: column})
}

// bracket returns the index of the innermost level that is in brackets, or -1.
func (n nesting) bracket() int {
	i := len(n) - 1
	for i >= 0 && n[i].column > 0 {
		i--
	}
	return i
}

func (n nesting) pathBytes() (sum int) {
	for _, l := range n {
		sum += l.keyBytes
	}
	return sum
}

// A meter measures a file by its tokens.
type meter struct {
	levels                   nesting
	values, marks, pathBytes int
}

// value counts one more value in the innermost level.
func (m *meter) value() {
	m.values, m.pathBytes = m.values+1, m.pathBytes+m.levels.pathBytes()
}

// add takes in a token, which follows last unless it is the first.
func (m *meter) add(tk, last *token.Token) {
	bracket := m.levels.bracket()
	switch tk.Type {
	case token.DocumentHeaderType, token.DocumentEndType:
		m.levels = nil
	case token.SequenceStartType, token.MappingStartType:
		m.levels = append(m.levels, level{braces: tk.Type == token.MappingStartType})
	case token.SequenceEndType, token.MappingEndType:
		m.levels = m.levels[:max(bracket, 0)]
	case token.SequenceEntryType:
		m.levels = m.levels.indent(tk.Position.Column)
		m.value()
	case token.TagType, token.AnchorType, token.AliasType:
		m.marks++
	case token.CollectEntryType:
		// Between braces a key needs no colon, so it is the commas that count.
		if m.value(); bracket >= 0 && m.levels[bracket].braces {
			m.levels[bracket].keys++
		}
	case token.MappingValueType:
		if last == nil {
			return
		}
		if bracket < 0 {
			m.levels = m.levels.indent(keyColumn(last))
		}
		inner := &m.levels[len(m.levels)-1]
		if inner.keyBytes = len(last.Value); !inner.braces {
			inner.keys++
			m.value()
		}
	}
}

// checkTokens applies the limits before the parser runs.
func checkTokens(tokens token.Tokens) error {
	var m meter
	var last *token.Token
	for _, tk := range tokens {
		if tk.Type == token.CommentType {
			continue
		}
		m.add(tk, last)
		switch line := tk.Position.Line; {
		case tk.Type == token.MappingKeyType:
			return errorAt(line, "keys marked with ? are not supported; write key: value, or quote text that begins with ?")
		case tk.Type == token.MappingValueType && last != nil && len(last.Value) > maxKeyBytes:
			return errorAt(line, "key %s is over the limit of %d bytes; shorten it", quote(last.Value), maxKeyBytes)
		case pastedSpace(tk):
			return errorAt(line, "%s has a no-break space, which YAML takes for text; type a plain space, or use quotes", quote(tk.Value))
		case len(m.levels) > maxDepth:
			return tooDeep(line)
		case len(m.levels) > 0 && m.levels[len(m.levels)-1].keys > maxKeys:
			return errorAt(line, "a mapping is over the limit of %d keys; shorten it, or put --- between specs", maxKeys)
		case m.marks > maxMarks:
			return errorAt(line, "the file is over the limit of %d anchors, aliases and tags; write the values out, or split it", maxMarks)
		case m.values > maxNodes:
			return tooMany(line)
		case m.pathBytes > maxPathBytes:
			return errorAt(line, "the file is over the limit of %d MiB with each value's keys written out; shorten its keys, or split it", maxPathBytes>>20)
		}
		last = tk
	}
	return nil
}

// keyColumn returns where a key begins, counting any anchor or tag before it.
func keyColumn(key *token.Token) int {
	for prev := key.Prev; prev != nil && prev.Position.Line == key.Position.Line; prev = prev.Prev {
		if prev.Type == token.SequenceEntryType || prev.Type == token.MappingValueType {
			break
		}
		key = prev
	}
	return key.Position.Column
}

// pastedSpace reports a no-break space in unquoted text, as copied from a web page.
// It would make a key or a name that looks right and matches nothing. A
// description is only shown, so it may have one.
func pastedSpace(tk *token.Token) bool {
	inBlock := tk.PreviousType() == token.LiteralType || tk.PreviousType() == token.FoldedType
	return tk.Type == token.StringType && !inBlock && strings.Contains(tk.Value, "\u00a0") && keyOf(tk) != "description"
}

// keyOf returns the key whose value a token is, or "".
func keyOf(tk *token.Token) string {
	prev := tk.Prev
	for prev != nil && prev.Type == token.CommentType {
		prev = prev.Prev
	}
	if prev == nil || prev.Type != token.MappingValueType || prev.Prev == nil || tk.NextType() == token.MappingValueType {
		return ""
	}
	// A line that is not indented was meant as the next key, whatever the parser makes of it.
	if key := prev.Prev; tk.Position.Column > key.Position.Column {
		return key.Value
	}
	return ""
}
