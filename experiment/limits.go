package experiment

import (
	"strings"

	"github.com/goccy/go-yaml/token"
)

// Limits on a file of specs.
const (
	maxFileBytes = 256 << 10
	maxDepth     = 32
	maxAliases   = 100
	maxKeys      = 5000
	maxKeyBytes  = 256
	// maxNodes and maxExpandedBytes count what an alias stands for each time it is used.
	maxNodes         = 20_000
	maxExpandedBytes = 4 * maxFileBytes
)

func tooDeep(line int) error {
	return errorAt(line, "nesting is over the limit of %d levels; flatten it", maxDepth)
}

func tooMany(line int) error {
	return errorAt(line, "the file is over the limit of %d values or %d KiB with its aliases written out; split it", maxNodes, maxExpandedBytes>>10)
}

// checkTokens applies the limits before the parser runs. Its time grows with
// the square of a mapping's length, and it copies into every value all the keys
// above it, so that a small file could otherwise take gigabytes.
func checkTokens(tokens token.Tokens) error {
	var brackets, aliases, keys, entries, marks int
	// indents has the columns of the keys and dashes that enclose the token.
	var indents []int
	open := func(column int) {
		for len(indents) > 0 && indents[len(indents)-1] >= column {
			indents = indents[:len(indents)-1]
		}
		indents = append(indents, column)
	}
	var last *token.Token
	for _, tk := range tokens {
		line := tk.Position.Line
		switch tk.Type {
		case token.CommentType:
			continue
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(0, brackets-1)
		case token.SequenceEntryType:
			entries++
			open(tk.Position.Column)
		case token.CollectEntryType:
			entries++
		case token.MappingKeyType:
			return errorAt(line, "keys marked with ? are not supported; write key: value, or quote text that begins with ?")
		case token.MappingValueType:
			keys++
			if last != nil && len(last.Value) > maxKeyBytes {
				return errorAt(line, "key %s is over the limit of %d bytes; shorten it", quote(last.Value), maxKeyBytes)
			}
			if last != nil && brackets == 0 {
				open(keyColumn(last))
			}
		case token.TagType, token.AnchorType:
			marks++
		case token.AliasType:
			aliases++
		}
		switch last = tk; {
		case pastedSpace(tk):
			return errorAt(line, "%s has a no-break space, which YAML takes for text; type a plain space, or use quotes", quote(tk.Value))
		case brackets+len(indents) > maxDepth:
			return tooDeep(line)
		case aliases > maxAliases:
			return errorAt(line, "the file is over the limit of %d aliases; write the values out", maxAliases)
		case keys+marks > maxKeys:
			return errorAt(line, "the file is over the limit of %d keys, anchors and tags; split it", maxKeys)
		case entries > maxNodes:
			return tooMany(line)
		}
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
func pastedSpace(tk *token.Token) bool {
	inBlock := tk.PreviousType() == token.LiteralType || tk.PreviousType() == token.FoldedType
	return tk.Type == token.StringType && !inBlock && strings.Contains(tk.Value, "\u00a0")
}
