package explore

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"

	"github.com/clipsmt/clipsmt/experiment"
)

// A metric is one that is explored.
type metric struct {
	experiment.Metric
	// stored is its index in the run's spec, or -1 if the user wrote it out.
	stored int
	// joining says from which stage on the run has its outcomes.
	joining experiment.Joining
}

func (m metric) needsFile() bool { return m.stored < 0 && m.Kind != experiment.Ratio }

// metricsOf returns the metrics that were asked for, and then those of the spec that their ratios are made of.
func metricsOf(run experiment.Run, asked []string) (metrics []metric, _ error) {
	own := func(name string) int {
		return slices.IndexFunc(run.Spec.Metrics, func(m experiment.Metric) bool { return m.Name == name })
	}
	if len(asked) == 0 {
		for i, m := range run.Spec.Metrics {
			metrics = append(metrics, metric{m, i, run.JoiningOf(i)})
		}
		return metrics, nil
	}
	if len(asked) >= experiment.MetricLimit {
		return nil, fmt.Errorf("--metric is given %d times; ask for at most %d at once", len(asked), experiment.MetricLimit-1)
	}
	var texts, names, parts []string
	add := func(text string) {
		var outline struct{ Name, Numerator, Denominator string }
		stored := own(text)
		if stored >= 0 {
			data, _ := json.Marshal(run.Spec.Metrics[stored]) // a valid metric always has a JSON form
			text = string(data)
		}
		_ = yaml.Unmarshal([]byte(text), &outline) // parseMetrics says what is wrong with it
		texts, names, parts = append(texts, text), append(names, outline.Name), append(parts, outline.Numerator, outline.Denominator)
		metrics = append(metrics, metric{stored: stored})
	}
	for _, text := range asked {
		if own(text) < 0 && !strings.Contains(text, ":") {
			return nil, fmt.Errorf("the spec has no metric named %q; name one of %s, or write one out, such as --metric '{name: refunds, event: refund, kind: count, max: 10}'", text, quotedNames(run.Spec.Metrics))
		}
		add(text)
	}
	for _, part := range parts {
		if !slices.Contains(names, part) && own(part) >= 0 {
			add(part)
		}
	}
	parsed, err := parseMetrics(texts, run.Spec.Aim != "")
	if err != nil {
		return nil, err
	}
	for i := range metrics {
		if metrics[i].Metric = parsed[i]; metrics[i].stored >= 0 {
			metrics[i].joining = run.JoiningOf(metrics[i].stored)
		}
	}
	// A ratio covers the units that both of its parts do.
	for i, of := range (experiment.Spec{Metrics: parsed}).Ratios() {
		metrics[i].joining = slices.MaxFunc([]experiment.Joining{metrics[i].joining, metrics[of.Numerator].joining, metrics[of.Denominator].joining},
			func(a, b experiment.Joining) int { return a.Stage - b.Stage })
	}
	return metrics, nil
}

func quotedNames(metrics []experiment.Metric) string {
	var names []string
	for _, m := range metrics {
		names = append(names, strconv.Quote(m.Name))
	}
	return strings.Join(names, ", ")
}

// specPlace matches where the spec's parser says that a problem is.
var specPlace = regexp.MustCompile(`(?m)^--metric:\d+: (?:metrics\[(\d+)\](?:\.|: ))?`)

// parseMetrics reads metrics as part of a spec. That begins with a stand-in, since a first metric has rules of its own.
func parseMetrics(texts []string, aimed bool) ([]experiment.Metric, error) {
	spec := "flag: f\ncontrol: false\ntreatment: true\n"
	if aimed {
		spec += "aim: gain\n"
	}
	spec += "metrics:\n- {name: (first), event: e, kind: binary}\n"
	for _, text := range texts {
		spec += "-\n  " + strings.NewReplacer("\r\n", "\n  ", "\n", "\n  ", "\r", "\n  ").Replace(text) + "\n"
	}
	specs, err := experiment.Parse("--metric", []byte(spec))
	if err != nil {
		return nil, errors.New(specPlace.ReplaceAllStringFunc(err.Error(), func(place string) string {
			if number := specPlace.FindStringSubmatch(place)[1]; number != "" && len(texts) > 1 {
				return "--metric number " + number + ": "
			}
			return "--metric: "
		}))
	}
	return specs[0].Metrics[1:], nil
}

// fromFile returns the metrics that need a file of events, and checks that there is one if and only if any does.
func fromFile(metrics []metric, hasFile bool) (counted []experiment.Metric, _ error) {
	for _, m := range metrics {
		if !m.needsFile() {
			continue
		}
		if !hasFile {
			return nil, fmt.Errorf("the run has not counted the metric %q; give its events with --events FILE --unit COLUMN --time COLUMN", m.Name)
		}
		if counted = append(counted, m.Metric); m.Event != counted[0].Event {
			return nil, fmt.Errorf("every row of --events is taken for one event, but the metrics name %q and %q; give them the same event, and pick each one's rows with where: {COLUMN: VALUE}", counted[0].Event, m.Event)
		}
	}
	if hasFile && counted == nil {
		return nil, errors.New("no metric reads --events; write one out, such as --metric '{name: refunds, event: refund, kind: count, max: 10}'")
	}
	return counted, nil
}
