package experiment

import (
	"fmt"
	"slices"
	"strings"
)

// A library holds the metrics that specs can take by name. It is made of
// every document with the key library, in all the files that are read together.
type library struct {
	entries []libraryEntry
	// expansions holds each file's uses to the limits on its aliases.
	expansions map[string]*resolver
}

type libraryEntry struct {
	metric Metric
	node   *node
	at     place
	// faulty says that a problem has been named at the entry's own line.
	faulty bool
}

func (doc document) isLibrary() bool { return doc.kind == mapNode && doc.child("library") != nil }

// readLibrary checks each metric by itself, so that a fault is named once, and even if no spec uses the metric.
func readLibrary(docs []document) (l *library, problems []placedProblem) {
	l = &library{expansions: map[string]*resolver{}}
	decoders, lists := make([]decoder, len(docs)), make([][]Metric, len(docs))
	for i, doc := range docs {
		lists[i] = decoders[i].library(doc.node)
	}
	all := slices.Concat(lists...)
	setRatioWindows(all)
	for i, doc := range docs {
		d := &decoders[i]
		for j, n := range doc.child("library").items() {
			key, m, before := item("library", j), all[len(l.entries)], len(d.problems)
			d.check(func(c *checker) { c.metric(key, m, nil, all) })
			if first := slices.IndexFunc(l.entries, func(e libraryEntry) bool { return strings.EqualFold(e.metric.Name, m.Name) }); first >= 0 && m.Name != "" {
				d.failf(key+".name", "the library already has %s at %s; keep one of them", quote(m.Name), l.entries[first].at.from(doc.file))
			}
			faulty := len(d.problems) > before || slices.ContainsFunc(d.problems, func(p problem) bool { return slices.Contains(lineage(p.key), key) })
			l.entries = append(l.entries, libraryEntry{m, n, place{doc.file, n.line}, faulty})
		}
		problems = append(problems, d.placed(doc.file)...)
	}
	return l, problems
}

func (d *decoder) library(doc *node) (metrics []Metric) {
	d.lines = map[string]int{"": doc.line}
	if i := slices.IndexFunc(doc.children, func(n *node) bool { return n.name != "library" }); i >= 0 {
		d.read(field("", doc.children[i].name), doc.children[i], func(key string, _ *node) {
			d.failf(key, "is in one document with library; put a line of --- between a library and a spec")
		})
	}
	d.read("library", doc.child("library"), list(d, &metrics, d.metric))
	for i := range metrics {
		if key := item("library", i); d.written(key + ".use") {
			d.failf(key+".use", "only a spec can use a library's metric; write this one out")
			d.settled = append(d.settled, key)
		}
	}
	return metrics
}

func (l *library) names() (names []string) {
	for _, e := range l.entries {
		if e.metric.Name != "" {
			names = append(names, e.metric.Name)
		}
	}
	return names
}

func (l *library) find(name string) *libraryEntry {
	if i := slices.IndexFunc(l.entries, func(e libraryEntry) bool { return e.metric.Name == name }); i >= 0 && name != "" {
		return &l.entries[i]
	}
	return nil
}

// A use says how a spec's metric came from the library. Redis keeps it, so that
// a later apply can tell an edit of the library from an edit of the spec.
type use struct {
	// Name is the library's for the metric, and Own lists the keys that the spec overrides.
	Name string   `json:"use"`
	Own  []string `json:"own,omitempty"`
	// implied says that the spec has the metric only because it is part of a library's ratio.
	implied bool
	// read is the metric as the files gave it. It is nil in a spec that came from Redis.
	read *Metric
}

// metrics reads a spec's list of metrics, some of which may be the library's. A ratio
// from there is followed by those of its parts that the spec does not list itself.
func (d *decoder) metrics(s *Spec, l *library, file string) reader {
	return func(key string, n *node) {
		listed, uses := namesOf(n.items()), map[int]use{}
		var add func(entry *node, implied bool)
		add = func(entry *node, implied bool) {
			i := len(s.Metrics)
			s.Metrics = append(s.Metrics, Metric{})
			whole := entry
			if entry.child("use") != nil {
				if whole = d.borrow(item(key, i), entry, l, file); whole == nil {
					return
				}
				uses[i] = use{Name: entry.child("use").text, Own: ownKeys(entry), implied: implied}
			}
			d.read(item(key, i), whole, d.metric(&s.Metrics[i]))
			if m := s.Metrics[i]; whole != entry && m.Kind == Ratio && !implied {
				for _, part := range []string{m.Numerator, m.Denominator} {
					if l.find(part) != nil && !slices.Contains(listed, part) {
						listed = append(listed, part)
						add(partEntry(part, entry), true)
					}
				}
			}
		}
		for _, entry := range n.items() {
			add(entry, false)
		}
		for i, u := range uses {
			if s.uses == nil {
				s.uses = map[string]use{}
			}
			u.read = new(s.Metrics[i])
			s.uses[s.Metrics[i].Name] = u
		}
	}
}

// namesOf returns the names that entries give their metrics.
func namesOf(entries []*node) (names []string) {
	for _, entry := range entries {
		if name := entry.child("name"); name != nil {
			names = append(names, name.text)
		} else if name := entry.child("use"); name != nil {
			names = append(names, name.text)
		}
	}
	return names
}

func ownKeys(entry *node) (keys []string) {
	for _, n := range entry.children {
		if n.name != "use" && n.name != "name" {
			keys = append(keys, n.name)
		}
	}
	slices.Sort(keys)
	return keys
}

// partEntry returns the entry that a ratio's entry implies for a part. A ratio has no window but its parts', so they take any that it is given.
func partEntry(part string, ratio *node) *node {
	entry := &node{kind: mapNode, line: ratio.line, children: []*node{{kind: stringNode, line: ratio.line, name: "use", text: part}}}
	if window := ratio.child("window"); window != nil {
		entry.children = append(entry.children, window)
	}
	return entry
}

// borrow returns an entry that has the key use, with the library's keys written into it. It returns nil if a problem prevents that.
func (d *decoder) borrow(key string, entry *node, l *library, file string) *node {
	var name string
	before := len(d.problems)
	d.read(key+".use", entry.child("use"), text(d, &name))
	from := l.find(name)
	if l.expansions[file] == nil {
		l.expansions[file] = new(resolver)
	}
	switch {
	case len(d.problems) > before:
	case from == nil && l.names() == nil:
		d.failf(key+".use", "no library was read, so nothing defines %s; give the file that has the library too, or their folder", quote(name))
	case from == nil:
		d.failf(key+".use", "the library has no metric named %s; %s", quote(name), suggest(name, l.names()))
	case from.faulty:
	case l.expansions[file].charge(from.node, 0, entry.line) != nil:
		d.failf(key+".use", "the file takes over %d values from the library; split it", maxNodes)
	default:
		return d.merged(key, entry, from, file)
	}
	d.incomplete = true
	return nil
}

func (d *decoder) merged(key string, entry *node, from *libraryEntry, file string) *node {
	whole := &node{kind: mapNode, line: entry.line}
	for _, n := range from.node.children {
		if entry.child(n.name) == nil {
			// The metric is sound by itself, so any problem comes of using it here, and is named at this line.
			whole.children = append(whole.children, n.onLine(entry.line))
			d.borrowed[field(key, n.name)] = fmt.Sprintf("%s has this key from the library, at %s", quote(from.metric.Name), place{from.at.file, n.line}.from(file))
		}
	}
	for _, n := range entry.children {
		// A null takes the library's key away. A key with nothing after it is more likely a slip, and is refused as anywhere else.
		if removes := n.kind == nullNode && n.text != "" && slices.Contains(optionalKeys, n.name); !removes {
			whole.children = append(whole.children, n)
		}
	}
	return whole
}

// optionalKeys are those that some metric can do without.
var optionalKeys = strings.Fields("event min max window goal guardrail margin value informational percentile max_events numerator denominator after above below where")
