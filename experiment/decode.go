package experiment

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A decoder fills one spec from one document, and goes on past problems so that
// they can all be mended at once.
type decoder struct {
	checker
	// settled has the keys of which nothing more is to be said. One that an unknown
	// key seems to be a misspelling of, for example, is not also reported as missing.
	settled []string
	// incomplete says that a metric could not be had from the library.
	incomplete bool
	// borrowed says, for each key that a metric has from the library, where it was written.
	borrowed map[string]string
	doubts   doubts
}

// A reader stores the node found at key.
type reader func(key string, n *node)

func (d *decoder) document(doc document, l *library) Spec {
	var s Spec
	n := doc.node
	// Defaults go in first, so that an explicit zero replaces one and is refused.
	if design := n.child("design"); design != nil {
		anyCase(text(new(decoder), &s.Design))("design", design)
	}
	if treatments := n.child("treatments"); treatments != nil {
		(&decoder{checker: checker{lines: map[string]int{}}}).treatments(&s.Treatments)("treatments", treatments)
	}
	s = s.WithDefaults()
	d.lines, d.borrowed = map[string]int{"": n.line}, map[string]string{}
	d.fields("", n, map[string]reader{
		"flag":      text(d, &s.Flag),
		"control":   d.arm(&s.Control),
		"treatment": d.arm(&s.Treatment),
		"metrics":   d.metrics(&s, l, doc.file),

		"treatments":     d.treatments(&s.Treatments),
		"treatment_cost": d.number(&s.TreatmentCost),

		"aim":         anyCase(text(d, &s.Aim)),
		"description": d.prose(&s.Description),
		"owner":       text(d, &s.Owner),
		"tags":        list(d, &s.Tags, func(tag *string) reader { return text(d, tag) }),

		"design":            anyCase(text(d, &s.Design)),
		"allocation":        d.number(&s.Allocation),
		"min_allocation":    d.number(&s.MinAllocation),
		"max_allocation":    d.number(&s.MaxAllocation),
		"clipping_exponent": d.number(&s.ClippingExponent),

		"assignment":    anyCase(text(d, &s.Assignment)),
		"audience":      d.whoEnrols(&s.Audience),
		"exclude":       d.matches(&s.Exclude, "{role: [staff, bot]}"),
		"overrides":     d.overrides(&s),
		"unit":          text(d, &s.Unit),
		"enrol_on_bulk": d.boolean(&s.EnrolOnBulk),
		"when_unknown":  anyCase(text(d, &s.WhenUnknown)),
		"covariate": func(key string, n *node) {
			s.Covariate = new(Covariate)
			d.fields(key, n, map[string]reader{
				"attribute": text(d, &s.Covariate.Attribute),
				"min":       d.number(&s.Covariate.Min),
				"max":       d.number(&s.Covariate.Max),
			})
		},
		"covariates": list(d, &s.Covariates, d.predictor),
		"segments": func(key string, n *node) {
			s.Segments = new(Segments)
			d.fields(key, n, map[string]reader{
				"attribute": text(d, &s.Segments.Attribute),
				"values":    list(d, &s.Segments.Values, d.segment),
			})
		},

		"breakdowns": d.breakdowns(&s.Breakdowns),

		"horizon":       d.integer(&s.Horizon),
		"min_duration":  d.duration(&s.MinDuration),
		"planned_units": d.integer(&s.PlannedUnits),
		"alpha":         d.number(&s.Alpha),

		"ramp": d.ramp(&s.Ramp),
		"auto": anyCase(list(d, &s.Auto, func(a *AutoAction) reader { return text(d, a) })),

		// A document with this key is never read as a spec. It is here to be suggested for a misspelling.
		"library": nil,
		// This is of the JSON form.
		"named_overrides": d.overrides(&s),
	})
	setRatioWindows(s.Metrics)
	d.goals(s.Metrics)
	s.fileDoubts = d.doubts
	return s
}

func (d *decoder) metric(m *Metric) reader {
	return func(key string, n *node) {
		m.Goal = Increase
		var marginUnit string
		d.fields(key, n, map[string]reader{
			"name":      text(d, &m.Name),
			"event":     text(d, &m.Event),
			"kind":      anyCase(text(d, &m.Kind)),
			"min":       d.number(&m.Min),
			"max":       d.number(&m.Max),
			"window":    d.duration(&m.Window),
			"goal":      anyCase(text(d, &m.Goal)),
			"guardrail": d.boolean(&m.Guardrail),
			"margin":    func(key string, n *node) { marginUnit = d.margin(key, n, m) },

			"use":           func(string, *node) {}, // see [decoder.borrow]
			"value":         text(d, &m.Value),
			"informational": d.boolean(&m.Informational),

			"percentile":  d.number(&m.Percentile),
			"max_events":  d.integer(&m.MaxEvents),
			"numerator":   text(d, &m.Numerator),
			"denominator": text(d, &m.Denominator),
			"after":       d.duration(&m.After),
			"above":       d.optional(&m.Above),
			"below":       d.optional(&m.Below),
			"where": func(key string, n *node) {
				m.Where = new(Where)
				d.matches((*map[string][]Value)(m.Where), "{category: shoes}")(key, n)
			},

			// These are of the JSON form.
			"goal_stated":     d.boolean(&m.GoalStated),
			"relative_margin": d.number(&m.RelativeMargin),
		})
		if m.Kind == Percentile && n.child("max_events") == nil {
			m.MaxEvents = defaultMaxEvents
		}
		if marginUnit == "pp" && (m.Kind == Count || m.Kind == Sum || m.Kind == Percentile) {
			d.failf(key+".margin", "is in percentage points, which a %s does not have; give an amount, or a share of control's value such as 10%%", m.Kind)
		}
	}
}

func (d *decoder) predictor(p *Predictor) reader {
	return func(key string, n *node) {
		d.fields(key, n, map[string]reader{
			"attribute": text(d, &p.Attribute),
			"min":       d.number(&p.Min),
			"max":       d.number(&p.Max),
			"values":    list(d, &p.Values, d.segment),
			"history":   text(d, &p.History),
			"lookback":  d.duration(&p.Lookback),
		})
	}
}

// goals records whether each goal was written, which its default would otherwise hide. It
// marks only a metric that sounds unwanted, so that the stored form of other specs does not change.
func (d *decoder) goals(metrics []Metric) {
	for i, m := range metrics {
		switch written := d.written(item("metrics", i) + ".goal"); {
		case m.soundsUnwanted():
			metrics[i].GoalStated = m.GoalStated || written && m.Goal == Increase
		case !written:
			m.Goal = ""
			d.doubts.goal(i, m)
		}
	}
}

func (d *decoder) whoEnrols(a *Audience) reader {
	return func(key string, n *node) {
		name := func(s *string) reader { return text(d, s) }
		switch {
		case n.kind == mapNode:
			d.fields(key, n, map[string]reader{
				"all":      d.boolean(&a.All), // the JSON form
				"variants": list(d, &a.Variants, name),
				"reasons":  list(d, &a.Reasons, name),
				"rules":    list(d, &a.Rules, name),
			})
		case strings.EqualFold(n.text, "all"):
			a.All = true
		case !strings.EqualFold(n.text, "treatment"):
			d.wrong(key, n, "treatment, all, {variants: [...]}, {reasons: [...]} or {rules: [...]}")
		}
	}
}

func (d *decoder) matches(out *map[string][]Value, example string) reader {
	return func(key string, n *node) {
		if n.kind != mapNode && n.kind != nullNode {
			d.wrong(key, n, "attributes with their values, such as "+example)
			return
		}
		for _, child := range n.children {
			var values []Value
			d.read(field(key, child.name), child, list(d, &values, d.flagValue))
			if *out == nil {
				*out = map[string][]Value{}
			}
			(*out)[child.name] = withSpellings(values, child.items())
		}
	}
}

// withSpellings adds the text of each number that is not a plain integer, since
// 1.10 may be a version. It adds none where the list already has one in quotes,
// so that the JSON form of a spec reads back the same.
func withSpellings(values []Value, items []*node) []Value {
	quoted := map[float64]bool{}
	for _, n := range items {
		if number, err := strconv.ParseFloat(strings.ReplaceAll(n.text, "_", ""), 64); err == nil && n.kind == stringNode {
			quoted[number] = true
		}
	}
	for i, n := range items {
		number, isNumber := values[i].AsFloat()
		whole, isWhole := values[i].AsInt()
		if isNumber && !quoted[number] && (!isWhole || n.text != strconv.FormatInt(whole, 10)) {
			values = append(values, String(n.text))
		}
	}
	return values
}

// segment keeps a number as it is written, since 1.10 may be a version.
func (d *decoder) segment(name *string) reader {
	return func(key string, n *node) {
		text(d, name)(key, n)
		if b, ok := yamlBools[n.text]; ok && n.kind == plainNode {
			*name = strconv.FormatBool(b)
		}
	}
}

func (d *decoder) read(key string, n *node, read reader) {
	d.lines[key] = n.line
	read(key, n)
}

func (d *decoder) wrong(key string, n *node, want string) {
	found := map[nodeKind]string{nullNode: "no value", listNode: "a list", mapNode: "a mapping"}[n.kind]
	if found == "" {
		found = quote(n.text)
	}
	d.failf(key, "found %s; give %s", found, want)
}

func (d *decoder) fields(key string, n *node, readers map[string]reader) {
	known := slices.Sorted(maps.Keys(readers))
	if n.kind != mapNode {
		d.wrong(key, n, "\"key: value\" pairs, from: "+strings.Join(known, ", "))
		return
	}
	for _, child := range n.children {
		read, ok := readers[child.name]
		if !ok {
			read = func(childKey string, _ *node) {
				d.failf(childKey, "unknown key; %s", suggest(child.name, known))
				if best := nearest(child.name, known); best != "" && n.child(best) == nil {
					d.settled = append(d.settled, field(key, best))
				}
			}
		}
		d.read(field(key, child.name), child, read)
	}
}

func list[T any](d *decoder, out *[]T, element func(*T) reader) reader {
	return func(key string, n *node) {
		items := n.items()
		*out = make([]T, len(items))
		for i, n := range items {
			d.read(item(key, i), n, element(&(*out)[i]))
		}
	}
}

func text[T ~string](d *decoder, out *T) reader {
	return func(key string, n *node) {
		if n.kind != plainNode && n.kind != stringNode {
			d.wrong(key, n, "text")
		} else if d.straightQuotes(key, n) {
			*out = T(n.text)
		}
	}
}

// anyCase is for a key whose value, or each of whose values, is one of our own words.
func anyCase(read reader) reader {
	return func(key string, n *node) { read(key, n.lower()) }
}

// prose reads text that is only shown, and so may be empty or begin with any quote.
func (d *decoder) prose(out *string) reader {
	return func(key string, n *node) {
		switch n.kind {
		case plainNode, stringNode:
			*out = n.text
		case listNode, mapNode:
			d.wrong(key, n, "text, in quotes if it has a colon or begins with a bracket")
		}
	}
}

// straightQuotes catches a word processor's quotes, which YAML keeps as text.
func (d *decoder) straightQuotes(key string, n *node) (ok bool) {
	if ok = n.kind != plainNode || n.text == strings.TrimLeft(n.text, "“”„‘’"); !ok {
		d.failf(key, "%s begins with a curly quote; use straight quotes", quote(n.text))
	}
	return ok
}

func (d *decoder) boolean(out *bool) reader {
	return func(key string, n *node) {
		switch strings.ToLower(n.text) {
		case "true", "yes", "on":
			*out = true
		case "false", "no", "off":
			*out = false
		default:
			d.wrong(key, n, "true or false")
		}
	}
}

func (d *decoder) duration(out *Duration) reader {
	return func(key string, n *node) {
		if out.UnmarshalText([]byte(n.text)) != nil {
			d.wrong(key, n, "a duration such as 30m, 12h, 7d or 2w")
		}
	}
}

var (
	yamlBools = map[string]bool{"true": true, "True": true, "TRUE": true, "false": false, "False": false, "FALSE": false}

	decimal   = regexp.MustCompile(`^[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
	notFinite = regexp.MustCompile(`^(?i)([-+]?\.inf|\.nan)$`)
	// YAML versions disagree on whether these are text, and on their base.
	otherBase = regexp.MustCompile(`^[-+]?0([\d_]+|x[[:xdigit:]]+|o[0-7]+|b[01]+)$`)
	thousands = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(,\d{3})+$`)
)

func (d *decoder) number(out *float64) reader {
	return func(key string, n *node) {
		digits := strings.Replace(n.text, ",", ".", 1)
		switch {
		case thousands.MatchString(n.text):
			d.failf(key, "the comma in %s may mark thousands or decimals; leave it out, or write a point", quote(n.text))
		case !decimal.MatchString(digits):
			d.wrong(key, n, "a finite number, such as 500 or 0.05")
		default:
			// Past its range the result is infinite, which the checker refuses.
			*out, _ = strconv.ParseFloat(strings.ReplaceAll(digits, "_", ""), 64)
			d.point(key, n)
		}
	}
}

// optional reads a number for which 0 and leaving it out mean different things.
func (d *decoder) optional(out **float64) reader {
	return func(key string, n *node) {
		*out = new(float64)
		d.number(*out)(key, n)
	}
}

var pointedThousands = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}\.\d{3}$`)

// point doubts a number whose point marks thousands in much of the world.
func (d *decoder) point(key string, n *node) {
	if pointedThousands.MatchString(n.text) {
		read, _ := strconv.ParseFloat(n.text, 64)
		other := strings.Replace(n.text, ".", "", 1)
		d.doubts.add("ambiguous_number", key, "", fmt.Sprintf("%s is read as %v, not as %s", n.text, read, other),
			fmt.Sprintf("write %s if the point marks thousands, and otherwise %s0", other, n.text))
	}
}

func (d *decoder) integer(out *int64) reader {
	return func(key string, n *node) {
		f := float64(*out)
		d.number(&f)(key, n)
		if f != math.Trunc(f) || math.Abs(f) > maxBound || pointedThousands.MatchString(n.text) {
			d.wrong(key, n, "a whole number up to 1e15, without separators")
			return
		}
		*out = int64(f)
	}
}

func (d *decoder) arm(out *Value) reader {
	return func(key string, n *node) {
		if d.flagValue(out)(key, n); n.kind == plainNode {
			d.point(key, n)
		}
	}
}

func (d *decoder) flagValue(out *Value) reader {
	return func(key string, n *node) { *out = Value{d.tree(key, n)} }
}

// tree returns n in the types that a Value holds.
func (d *decoder) tree(key string, n *node) any {
	switch n.kind {
	case nullNode:
		return nil
	case stringNode:
		return n.text
	case listNode:
		items := make([]any, len(n.children))
		for i, child := range n.children {
			items[i] = d.tree(key, child)
		}
		return items
	case mapNode:
		entries := make(map[string]any, len(n.children))
		for _, child := range n.children {
			entries[child.name] = d.tree(key, child)
		}
		return entries
	}
	if b, ok := yamlBools[n.text]; ok {
		return b
	}
	digits := strings.ReplaceAll(n.text, "_", "")
	switch {
	case notFinite.MatchString(n.text):
		return math.NaN()
	case otherBase.MatchString(n.text):
		d.failf(key, "%s may be text or a number in another base; quote it, or write it in decimal with no leading zero", quote(n.text))
	case !decimal.MatchString(n.text):
		d.straightQuotes(key, n)
	case strings.ContainsAny(digits, ".eE"):
		f, _ := strconv.ParseFloat(digits, 64) // as in number
		return Float(f).v
	default:
		i, err := strconv.ParseInt(digits, 10, 64)
		if err != nil {
			d.failf(key, "%s does not fit in 64 bits; quote it", quote(n.text))
		}
		return i
	}
	return n.text
}
