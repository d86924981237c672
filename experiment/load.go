package experiment

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxProblems keeps a file that is no spec at all from filling the terminal.
const maxProblems = 20

// Load reads the specs in the file at path, as [Parse] does. If path is a folder, it reads
// together all the files there and below that are not hidden, and end in .yaml, .yml or .json.
func Load(path string) ([]Spec, error) {
	var g gatherer
	g.add(path)
	return g.specs(path)
}

// Read reads specs from r, as [Parse] does, and stops at the limit on size.
func Read(name string, r io.Reader) ([]Spec, error) {
	var g gatherer
	g.addReader(name, r)
	return g.specs(name)
}

// Parse reads one or more specs from YAML (or JSON), separated by "---". They
// are valid, have their defaults, and are for different flags. A document with
// the key library holds metrics that the specs can use.
//
// On any problem it returns no spec, and an error with a line for each problem
// in the form "name:line: key: cause; cure".
func Parse(name string, data []byte) ([]Spec, error) { return Read(name, bytes.NewReader(data)) }

// Files is what was read from some files and folders.
//
// Deprecated: Only clipsmt's own packages need this.
type Files struct {
	// Specs is empty, but not nil, if there is only a library. Library has the names of its metrics.
	Specs   []Spec
	Library []string
	// Places has each spec's "file:line", by flag.
	Places map[string]string
	// HasFolder says that a path was a folder. PassedOver lists the files there that are empty, or have another extension.
	HasFolder  bool
	PassedOver []string
}

// LoadAll is [Load] for several paths, which share one library. The path "-" stands for stdin.
//
// Deprecated: Only clipsmt's own packages need this.
func LoadAll(paths []string, stdin io.Reader) (Files, error) {
	var g gatherer
	for i, path := range paths {
		switch {
		case slices.Contains(paths[:i], path):
		case path == "-":
			g.addReader("stdin", stdin)
		default:
			g.add(path)
		}
	}
	return g.parse(strings.Join(paths, ", "))
}

func noSpec(name string) error {
	return fmt.Errorf("%s: there is no spec in it; write one with flag, control, treatment and metrics", name)
}

// specs is parse for a caller that has no use for a library by itself.
func (g *gatherer) specs(name string) ([]Spec, error) {
	files, err := g.parse(name)
	if err == nil && len(files.Specs) == 0 {
		return nil, noSpec(name)
	}
	return files.Specs, err
}

// A document is a spec or a library, with the name of its file.
type document struct {
	*node
	file string
}

// documents returns those of all the files. If one file cannot be read, the others
// are not worth checking, since it may have the library that they need.
func (g *gatherer) documents() (all []document, err error) {
	if err := errors.Join(g.errs...); err != nil {
		return nil, err
	}
	for _, file := range g.sources {
		docs, invalid := parseYAML(file.text)
		if len(docs) == 1 && docs[0].kind == listNode {
			docs = docs[0].children // as `clipsmt validate --format json` writes them
		}
		switch {
		case invalid != nil:
			err = errors.Join(err, fmt.Errorf("%s:%w", file.name, invalid))
		case len(docs) == 0 && file.inFolder:
			g.passedOver = append(g.passedOver, file.name)
		case len(docs) == 0:
			err = errors.Join(err, noSpec(file.name))
		}
		for _, doc := range docs {
			all = append(all, document{doc, file.name})
		}
	}
	return all, err
}

// parse reads all that has been gathered, which name stands for.
func (g *gatherer) parse(name string) (Files, error) {
	docs, err := g.documents()
	if err != nil {
		return Files{}, err
	}
	if len(docs) == 0 {
		return Files{}, noSpec(name)
	}
	l, problems := readLibrary(slices.DeleteFunc(slices.Clone(docs), func(doc document) bool { return !doc.isLibrary() }))
	specs, flags := []Spec{}, map[string]place{}
	for _, doc := range slices.DeleteFunc(docs, document.isLibrary) {
		if len(problems) > maxProblems {
			break
		}
		var d decoder
		s := d.document(doc, l)
		// Too much follows from a metric that is missing to say what else is wrong.
		if !d.incomplete {
			d.check(func(c *checker) { c.spec(s) })
		}
		if first, taken := flags[s.Flag]; taken && s.Flag != "" {
			d.failf("flag", "%s already has a spec at %s; keep one spec for each flag", quote(s.Flag), first.from(doc.file))
		} else {
			flags[s.Flag] = place{doc.file, d.lineOf("flag")}
		}
		specs, problems = append(specs, s), append(problems, d.placed(doc.file)...)
	}
	if len(problems) > 0 {
		return Files{}, joinProblems(name, problems)
	}
	places := map[string]string{}
	for flag, at := range flags {
		places[flag] = at.String()
	}
	return Files{specs, l.names(), places, g.hasFolder, g.passedOver}, nil
}

// check adds the problems that a checker finds in what was decoded. What follows from
// a key that could not be read is left out: a misspelt key is not also missing.
func (d *decoder) check(find func(*checker)) {
	unread := map[string]bool{}
	for _, p := range d.problems {
		unread[p.key] = true
	}
	for _, key := range d.settled {
		unread[key] = true
	}
	c := checker{lines: d.lines}
	find(&c)
	for _, p := range c.problems {
		if !slices.ContainsFunc(lineage(p.key), func(key string) bool { return unread[key] }) {
			d.problems = append(d.problems, p)
		}
	}
}

// A place is a line of a file.
type place struct {
	file string
	line int
}

func (p place) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

// from names the place in a message about a file, which may be the same one.
func (p place) from(file string) string {
	if p.file == file {
		return fmt.Sprint("line ", p.line)
	}
	return p.String()
}

type placedProblem struct {
	place
	text string
}

// placed returns the decoder's problems, each with its line.
func (d *decoder) placed(file string) (all []placedProblem) {
	for _, p := range d.problems {
		text := p.String()
		if origin := d.borrowed[p.key]; origin != "" {
			text += " (" + origin + "; override it here, or take it away with null)"
		}
		all = append(all, placedProblem{place{file, d.lineOf(p.key)}, text})
	}
	return all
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

func joinProblems(name string, problems []placedProblem) error {
	slices.SortStableFunc(problems, func(a, b placedProblem) int { return cmp.Or(cmp.Compare(a.file, b.file), cmp.Compare(a.line, b.line)) })
	var errs []error
	for _, p := range problems[:min(len(problems), maxProblems)] {
		errs = append(errs, fmt.Errorf("%s: %s", p.place, p.text))
	}
	if len(problems) > maxProblems {
		errs = append(errs, fmt.Errorf("%s: there are more problems; mend these first", name))
	}
	return errors.Join(errs...)
}
