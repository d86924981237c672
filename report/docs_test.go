package report_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/report"
)

func page(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualNamesEveryField(t *testing.T) {
	manual := page(t, "report.md") + page(t, "troubleshooting.md")
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		if kind := typ.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
			check(typ.Elem())
		} else if kind == reflect.Struct && typ.PkgPath() != "time" {
			for field := range typ.Fields() {
				name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
				if !field.Anonymous && !strings.Contains(manual, "`"+name+"`") {
					t.Errorf("the manual lacks `%s`, of %s", name, typ)
				}
				check(field.Type)
			}
		}
	}
	check(reflect.TypeFor[report.Report]())
}

func TestTheManualHasAHeadingForEveryCode(t *testing.T) {
	codes := slices.Concat(codesIn(t, "internal/warn"), codesIn(t, "../experiment"))
	// These are written in each of the ways that the source has.
	for _, known := range []string{"sample_ratio", "one_arm", "duplicate", "floored", "ambiguous_number"} {
		if !slices.Contains(codes, known) {
			t.Errorf("the code %s was not found in the source", known)
		}
	}
	var headings []string
	for _, match := range regexp.MustCompile("(?m)^### `(.+)`\r?$").FindAllStringSubmatch(page(t, "troubleshooting.md"), -1) {
		headings = append(headings, match[1])
		if !slices.Contains(codes, match[1]) {
			t.Errorf("troubleshooting.md has a heading for %s, which is no code of a warning or a doubt", match[1])
		}
	}
	for _, code := range codes {
		if !slices.Contains(headings, code) {
			t.Errorf("troubleshooting.md lacks the heading ### `%s`", code)
		}
	}
}

// codesIn returns the strings that a package gives to a field named code, or to
// a method whose first parameter has that name.
func codesIn(t *testing.T, dir string) (codes []string) {
	t.Helper()
	positions := token.NewFileSet()
	nodes := sourceOf(t, positions, dir)
	// takesCode has the number of each such method's parameters, since another type may have one of the same name.
	takesCode := map[string]int{}
	for _, node := range nodes {
		if f, ok := node.(*ast.FuncDecl); ok && f.Recv != nil && f.Type.Params.NumFields() > 0 {
			if names := f.Type.Params.List[0].Names; len(names) > 0 && isCode(names[0]) {
				takesCode[f.Name.Name] = f.Type.Params.NumFields()
			}
		}
	}
	for _, node := range nodes {
		var value ast.Expr
		switch n := node.(type) {
		case *ast.KeyValueExpr:
			if isCode(n.Key) {
				value = n.Value
			}
		case *ast.CallExpr:
			if method, ok := n.Fun.(*ast.SelectorExpr); ok && takesCode[method.Sel.Name] == len(n.Args) && len(n.Args) > 0 {
				value = n.Args[0]
			}
		}
		if literal, ok := value.(*ast.BasicLit); ok {
			code, _ := strconv.Unquote(literal.Value)
			codes = append(codes, code)
		} else if value != nil && !isCode(value) { // a code that is only passed on is found where it is written
			t.Errorf("%s: write the code as a string, so that this test can read it", positions.Position(value.Pos()))
		}
	}
	slices.Sort(codes)
	return slices.Compact(codes)
}

// sourceOf returns every node of a package's source, without its tests.
func sourceOf(t *testing.T, positions *token.FileSet, dir string) (nodes []ast.Node) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, "*.go")) // the pattern is valid
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		nodes = slices.AppendSeq(nodes, ast.Preorder(file))
	}
	return nodes
}

// isCode reports whether an expression is a variable or a field named code.
func isCode(e ast.Expr) bool {
	if field, ok := e.(*ast.SelectorExpr); ok {
		e = field.Sel
	}
	name, ok := e.(*ast.Ident)
	return ok && strings.EqualFold(name.Name, "code")
}
