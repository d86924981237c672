package experiment

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

type nodeKind uint8

const (
	nullNode   nodeKind = iota
	plainNode           // a scalar whose type its text decides
	stringNode          // a scalar that is text whatever it looks like
	listNode
	mapNode
)

// A node is YAML with its aliases, merges and tags resolved. A scalar keeps its
// text, because only its key says whether 1.10 is a number or a name.
type node struct {
	kind     nodeKind
	line     int
	text     string
	name     string  // its key, if it is in a mapping
	children []*node // of a list or a mapping
}

func (n *node) child(name string) *node {
	if i := slices.IndexFunc(n.children, func(c *node) bool { return c.name == name }); i >= 0 {
		return n.children[i]
	}
	return nil
}

// lower returns a copy with its values in lower case, and its keys as they were.
// The node itself must not change, since an alias may use it as a name.
func (n *node) lower() *node {
	out := &node{kind: n.kind, line: n.line, text: strings.ToLower(n.text), name: n.name}
	for _, child := range n.children {
		out.children = append(out.children, child.lower())
	}
	return out
}

// onLine returns a copy that seems to be written on one line.
func (n *node) onLine(line int) *node {
	out := &node{kind: n.kind, line: line, text: n.text, name: n.name}
	for _, child := range n.children {
		out.children = append(out.children, child.onLine(line))
	}
	return out
}

// items returns a list's items. One item may be written without brackets.
func (n *node) items() []*node {
	switch n.kind {
	case listNode:
		return n.children
	case nullNode:
		return nil
	}
	return []*node{n}
}

// A lineError is a fault that keeps a file from being read as YAML.
type lineError struct {
	line int
	text string
}

func (e *lineError) Error() string { return fmt.Sprintf("%d: %s", e.line, e.text) }

func errorAt(line int, format string, args ...any) error {
	return &lineError{line, fmt.Sprintf(format, args...)}
}

// parseYAML returns the documents that are not empty. Its errors are lineErrors.
func parseYAML(text string) ([]*node, error) {
	tokens := lexer.Tokenize(text)
	if err := checkTokens(tokens); err != nil {
		return nil, err
	}
	var docs []*node
	var r resolver
	for _, tokens := range splitDocuments(tokens) {
		file, err := parser.Parse(tokens, 0)
		if err != nil {
			return nil, syntaxError(err, tokens[0].Position.Line)
		}
		for _, doc := range file.Docs {
			r.anchors = map[string]*node{}
			n, err := r.resolve(doc.Body, 0)
			if err != nil {
				return nil, err
			}
			if n.kind != nullNode {
				docs = append(docs, n)
			}
		}
	}
	return docs, nil
}

// splitDocuments cuts at each --- and ..., and drops comments and directives.
// Left to itself, the parser loses all that follows an empty document.
func splitDocuments(tokens token.Tokens) (docs []token.Tokens) {
	var doc token.Tokens
	end := func() {
		if len(doc) > 0 {
			docs, doc = append(docs, doc), nil
		}
	}
	directiveLine := 0
	for _, tk := range tokens {
		switch {
		case tk.Type == token.DocumentHeaderType, tk.Type == token.DocumentEndType:
			end()
		case tk.Type == token.DirectiveType && len(doc) == 0:
			directiveLine = tk.Position.Line
		case tk.Type != token.CommentType && tk.Position.Line != directiveLine:
			doc = append(doc, tk)
		}
	}
	end()
	return docs
}

func syntaxError(err error, line int) error {
	text := err.Error()
	if e, ok := errors.AsType[yaml.Error](err); ok {
		text = e.GetMessage()
		if tk := e.GetToken(); tk != nil {
			line = tk.Position.Line
		}
	}
	cure := "check the indentation (spaces, not tabs), brackets and quotes"
	if strings.Contains(text, "already defined") {
		cure = "remove one, or put --- between two specs"
	}
	if strings.Contains(text, "'`'") {
		cure = "remove Markdown's ``` lines, or quote text that begins with `"
	}
	// The message may repeat the file's text.
	var safe strings.Builder
	for _, r := range fmt.Sprintf("%.200s", text) {
		if invisible(r) {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			safe.WriteRune(r)
		}
	}
	return errorAt(line, "not valid YAML: %s; %s", &safe, cure)
}

// A resolver turns one file's syntax trees into nodes, within the limits.
type resolver struct {
	anchors      map[string]*node
	nodes, bytes int
}

func (r *resolver) resolve(syntax ast.Node, depth int) (*node, error) {
	if syntax == nil || syntax.GetToken() == nil {
		return &node{}, nil
	}
	tk := syntax.GetToken()
	n := &node{line: tk.Position.Line}
	switch syntax := syntax.(type) {
	case *ast.AnchorNode:
		n, err := r.resolve(syntax.Value, depth)
		r.anchors[syntax.Name.GetToken().Value] = n
		return n, err
	case *ast.AliasNode:
		name := syntax.Value.GetToken().Value
		target := r.anchors[name]
		if target == nil {
			return nil, errorAt(n.line, "alias %s has no anchor before it in this document; define it with &, or quote text that begins with *", quote(name))
		}
		alias := *target
		alias.line = n.line
		return &alias, r.charge(target, depth, n.line)
	case *ast.TagNode:
		return r.tagged(syntax, depth)
	case *ast.MappingValueNode:
		return r.mapping(n, []*ast.MappingValueNode{syntax}, depth)
	case *ast.MappingNode:
		return r.mapping(n, syntax.Values, depth)
	case *ast.SequenceNode:
		return r.list(n, syntax.Values, depth)
	case *ast.NullNode:
		if tk.Type != token.ImplicitNullType {
			n.text = tk.Value
		}
	case *ast.LiteralNode:
		n.kind, n.text = stringNode, syntax.Value.Value
	default:
		n.kind, n.text = plainNode, tk.Value
		if tk.Type == token.SingleQuoteType || tk.Type == token.DoubleQuoteType {
			n.kind = stringNode
		}
	}
	return n, r.charge(n, depth, n.line)
}

// charge counts n and all below it against the limits.
func (r *resolver) charge(n *node, depth, line int) error {
	r.nodes++
	r.bytes += len(n.text) + len(n.name)
	switch {
	case depth > maxDepth:
		return tooDeep(line)
	case r.nodes > maxNodes, r.bytes > maxExpandedBytes:
		return tooMany(line)
	}
	for _, child := range n.children {
		if err := r.charge(child, depth+1, line); err != nil {
			return err
		}
	}
	return nil
}

func (r *resolver) tagged(tag *ast.TagNode, depth int) (*node, error) {
	if name := tag.Start.Value; name != "!!str" {
		return nil, errorAt(tag.Start.Position.Line, "tag %s is not supported; remove it, or quote text that begins with !", quote(name))
	}
	n, err := r.resolve(tag.Value, depth)
	if err == nil && n.kind == plainNode {
		n.kind = stringNode
	}
	return n, err
}

func (r *resolver) list(n *node, items []ast.Node, depth int) (*node, error) {
	n.kind = listNode
	if err := r.charge(n, depth, n.line); err != nil {
		return nil, err
	}
	for _, syntax := range items {
		child, err := r.resolve(syntax, depth+1)
		if err != nil {
			return nil, err
		}
		n.children = append(n.children, child)
	}
	return n, nil
}

func (r *resolver) mapping(n *node, entries []*ast.MappingValueNode, depth int) (*node, error) {
	n.kind = mapNode
	if err := r.charge(n, depth, n.line); err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	var merges []*node
	for _, entry := range entries {
		key, err := r.resolve(entry.Key, depth+1)
		if err != nil {
			return nil, err
		}
		r.nodes-- // a key is not a value
		value, err := r.resolve(entry.Value, depth+1)
		switch {
		case err != nil:
			return nil, err
		case key.kind != plainNode && key.kind != stringNode:
			return nil, errorAt(max(key.line, n.line), "a key must be text; quote it")
		case key.kind == plainNode && key.text == "<<" && value.kind == listNode:
			merges = append(merges, value.children...)
		case key.kind == plainNode && key.text == "<<":
			merges = append(merges, value)
		case seen[key.text]:
			return nil, errorAt(key.line, "key %s is given twice; remove one", quote(key.text))
		default:
			seen[key.text] = true
			value.name, value.line = key.text, key.line
			n.children = append(n.children, value)
		}
	}
	for _, merge := range merges {
		if merge.kind != mapNode {
			return nil, errorAt(max(merge.line, n.line), "<< merges only mappings; give it the alias of one")
		}
		for _, child := range merge.children {
			if !seen[child.name] {
				seen[child.name] = true
				n.children = append(n.children, child)
			}
		}
	}
	return n, nil
}
