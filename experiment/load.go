package experiment

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

// maxProblems keeps a file that is no spec at all from filling the terminal.
const maxProblems = 20

// Load reads the specs in the file at path, as [Parse] does.
func Load(path string) ([]Spec, error) {
	text, err := textfile.Load(path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	return parse(path, string(text))
}

// Read reads specs from r, as [Parse] does, and stops at the limit on size.
func Read(name string, r io.Reader) ([]Spec, error) {
	text, err := textfile.Read(name, r, maxFileBytes)
	if err != nil {
		return nil, err
	}
	return parse(name, string(text))
}

// Parse reads one or more specs from YAML (or JSON), separated by "---". They
// are valid, have their defaults, and are for different flags.
//
// On any problem it returns no spec, and an error with a line for each problem
// in the form "name:line: key: cause; cure".
func Parse(name string, data []byte) ([]Spec, error) { return Read(name, bytes.NewReader(data)) }

func parse(name, text string) ([]Spec, error) {
	docs, err := parseYAML(text)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", name, err)
	}
	if len(docs) == 1 && docs[0].kind == listNode {
		docs = docs[0].children // as `clipsmt validate --format json` writes them
	}
	if len(docs) == 0 {
		return nil, fmt.Errorf("%s: there is no spec in it; write one with flag, control, treatment and metrics", name)
	}
	var specs []Spec
	var problems []lineError
	flagLines := map[string]int{}
	for _, doc := range docs {
		var d decoder
		s := d.checked(doc)
		if first, taken := flagLines[s.Flag]; taken && s.Flag != "" {
			d.failf("flag", "%s already has a spec at line %d; keep one spec for each flag", quote(s.Flag), first)
		} else {
			flagLines[s.Flag] = d.lineOf("flag")
		}
		for _, p := range d.problems {
			problems = append(problems, lineError{d.lineOf(p.key), p.String()})
		}
		if specs = append(specs, s); len(problems) > maxProblems {
			break
		}
	}
	if len(problems) > 0 {
		return nil, joinProblems(name, problems)
	}
	return specs, nil
}

// checked decodes and checks a document. What follows from a key that could not
// be read is left out: a misspelt key is not also missing.
func (d *decoder) checked(doc *node) Spec {
	s := d.document(doc)
	unread := map[string]bool{}
	for _, p := range d.problems {
		unread[p.key] = true
	}
	for _, key := range d.meant {
		unread[key] = true
	}
	c := checker{lines: d.lines}
	c.spec(s)
	for _, p := range c.problems {
		if !slices.ContainsFunc(lineage(p.key), func(key string) bool { return unread[key] }) {
			d.problems = append(d.problems, p)
		}
	}
	return s
}

// lineOf places a key that is missing at the nearest one that should hold it.
func (d *decoder) lineOf(key string) int {
	for _, key := range lineage(key) {
		if d.written(key) {
			return d.lines[key]
		}
	}
	return 1
}

// lineage returns key, then each key that holds it, and last the document's "".
func lineage(key string) []string {
	keys := []string{key}
	for key != "" {
		key = key[:max(0, strings.LastIndexAny(key, ".["))]
		keys = append(keys, key)
	}
	return keys
}

func joinProblems(name string, problems []lineError) error {
	slices.SortStableFunc(problems, func(a, b lineError) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, p := range problems[:min(len(problems), maxProblems)] {
		errs = append(errs, fmt.Errorf("%s:%w", name, &p))
	}
	if len(problems) > maxProblems {
		errs = append(errs, fmt.Errorf("%s: there are more problems; mend these first", name))
	}
	return errors.Join(errs...)
}
