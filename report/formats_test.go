package report_test

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"flag"
	"html"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

var update = flag.Bool("update", false, "rewrite the golden files")

var writers = map[string]func(report.Report, io.Writer) error{
	"txt":      report.Report.WriteText,
	"md":       report.Report.WriteMarkdown,
	"csv":      report.Report.WriteCSV,
	"full.txt": func(r report.Report, w io.Writer) error { return layout.Text(w, r.Outline(true)) },
	"full.md":  func(r report.Report, w io.Writer) error { return layout.Markdown(w, r.Outline(true)) },
	"json": func(r report.Report, w io.Writer) error {
		enc := json.NewEncoder(w)
		enc.SetIndent("", " ")
		return enc.Encode(r)
	},
}

func render(t *testing.T, r report.Report) map[string]string {
	t.Helper()
	out := map[string]string{}
	for format, write := range writers {
		var b strings.Builder
		if err := write(r, &b); err != nil {
			t.Fatalf("%s: %v", format, err)
		}
		out[format] = b.String()
	}
	return out
}

// The last digits of a float depend on whether the processor fuses operations.
var longFloat = regexp.MustCompile(`\d+\.\d{8,}(e-\d+)?`)

func rounded(s string) string {
	return longFloat.ReplaceAllStringFunc(s, func(number string) string {
		f, _ := strconv.ParseFloat(number, 64)
		return strconv.FormatFloat(f, 'g', 7, 64)
	})
}

func TestGolden(t *testing.T) {
	troubled := tallytest.Simulate(tallytest.Conversion("free-shipping"), 5000, 1, tallytest.Rates(0.5, 0.95))
	troubled.Counters.MissingID = 4000
	stopped := tallytest.Checkout(20000)
	stopped.Run.State, stopped.Run.Serve, stopped.Run.ChangedAt = experiment.Stopped, experiment.ServeTreatment, stopped.At
	stopped.Audit = append(stopped.Audit, experiment.Change{At: stopped.At, Action: "stop", Detail: "serve treatment"})
	stopped.At = stopped.At.Add(time.Hour)
	prices := tallytest.Prices(45000)
	prices.Run.Spec.TreatmentCost = 2
	for name, c := range map[string]struct {
		tally   experiment.Tally
		formats []string
	}{
		"empty":    {tallytest.Simulate(tallytest.Conversion("free-shipping"), 0, 0, nil), []string{"txt"}},
		"troubled": {troubled, []string{"txt", "md", "json"}},
		"decided":  {tallytest.Planned(30000), []string{"txt", "full.txt"}},
		"prices":   {prices, []string{"txt", "full.txt", "csv"}},
		"stopped":  {stopped, []string{"txt", "full.txt", "full.md", "csv"}},
	} {
		out := render(t, report.Build(c.tally))
		for _, format := range c.formats {
			path, got := "testdata/"+name+"."+format, rounded(out[format])
			if *update {
				if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			if want, err := os.ReadFile(path); err != nil || got != string(want) {
				t.Errorf("%s differs (%v); if that is intended, run with -update. Got:\n%s", path, err, got)
			}
		}
	}
}

func TestNamesStayPlainText(t *testing.T) {
	staysPlainText(t, func(name string) experiment.Tally {
		tally := tallytest.Checkout(4000)
		spec := &tally.Run.Spec
		spec.Flag, spec.Metrics[0].Name, spec.Segments.Values[0], spec.Covariate.Attribute, tally.Audit[0].Detail = name, name, name, name, name
		return tally
	})
}

func TestTreatmentsNamesStayPlainText(t *testing.T) {
	prices := tallytest.Prices(9000)
	staysPlainText(t, func(name string) experiment.Tally {
		tally := prices
		spec := &tally.Run.Spec
		spec.Flag, spec.Treatments = name, map[string]experiment.Value{name + "1": experiment.Int(24), name + "2": experiment.Int(29), name + "3": experiment.Int(49)}
		tally.Run.Drops = []experiment.Drop{{Treatment: name + "3", At: prices.Run.Drops[0].At}}
		return tally
	})
}

// staysPlainText takes a function that returns a run whose flag, among other things, has a name.
func staysPlainText(t *testing.T, runNamed func(name string) experiment.Tally) {
	markdown := goldmark.New(goldmark.WithExtensions(extension.GFM))
	toHTML := func(source string) string {
		var b strings.Builder
		if err := markdown.Convert([]byte(source), &b); err != nil {
			t.Fatal(err)
		}
		return b.String()
	}
	named := func(name string) map[string]string { return render(t, report.Build(runNamed(name))) }
	const tame = "TAME"
	plain := named(tame)
	for _, name := range tallytest.AwkwardNames {
		out, shown := named(name), display.Plain(name)

		for _, form := range []string{"", "full."} {
			text, tameText := out[form+"txt"], plain[form+"txt"]
			if strings.Count(text, shown) < strings.Count(tameText, tame) || strings.Count(text, "\n") != strings.Count(tameText, "\n") ||
				strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
				t.Errorf("%q as text:\n%s", name, text)
			}

			// Rendered, the page differs from a tame one by the name's text alone.
			squeeze := func(s string) string { return strings.ReplaceAll(strings.ReplaceAll(s, "&quot;", "&#34;"), " ", "") }
			if got, want := toHTML(out[form+"md"]), strings.ReplaceAll(toHTML(plain[form+"md"]), tame, html.EscapeString(shown)); squeeze(got) != squeeze(want) {
				t.Errorf("%q as Markdown:\n%s", name, got)
			}
		}

		rows, err := csv.NewReader(strings.NewReader(out["csv"])).ReadAll()
		if err != nil {
			t.Fatalf("%q as CSV: %v", name, err)
		}
		if got := strings.TrimPrefix(rows[1][0], "'"); got != shown {
			t.Errorf("%q as CSV is %q", name, got)
		}
		for _, cell := range slices.Concat(rows...) {
			_, err := strconv.ParseFloat(cell, 64)
			if (err != nil || cell == shown) && strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 {
				t.Errorf("%q as CSV has the formula %q", name, cell)
			}
		}
	}
}

func TestWritersReportAFailedWrite(t *testing.T) {
	reader, closed := io.Pipe()
	reader.CloseWithError(os.ErrClosed)
	for format, write := range writers {
		if err := write(report.Build(tallytest.Checkout(10)), closed); !errors.Is(err, os.ErrClosed) {
			t.Errorf("%s: %v", format, err)
		}
	}
}

func TestNotesSayWhenTheWorseArmIsFavoured(t *testing.T) {
	for name, c := range map[string]struct {
		control, treatment float64
		edit               func(*experiment.Spec)
		state              experiment.State
		want               string
	}{
		"noisy and worse control":   {0.5, 0.95, func(*experiment.Spec) {}, experiment.Running, "to control, which is doing worse"},
		"noisy and better":          {0.02, 0.4, func(*experiment.Spec) {}, experiment.Running, ""},
		"noisy and worse treatment": {0.02, 0.4, func(s *experiment.Spec) { s.Metrics[0].Goal = experiment.Decrease }, experiment.Running, "to treatment, which"},
		"window still open":         {0.5, 0.95, func(s *experiment.Spec) { s.Metrics[0].Window = experiment.Duration(30 * day) }, experiment.Running, "to control"},
		"in a segment":              {0.5, 0.95, func(s *experiment.Spec) { s.Segments = &experiment.Segments{Values: []string{"ios"}} }, experiment.Running, "in segment ios to control"},
		"an even split":             {0.55, 0.45, func(*experiment.Spec) {}, experiment.Running, ""},
		"chosen by the user":        {0.5, 0.95, func(s *experiment.Spec) { s.Design, s.Allocation = neyman.Fixed, 0.1 }, experiment.Running, ""},
		"nobody enrols":             {0.5, 0.95, func(*experiment.Spec) {}, experiment.Paused, ""},
	} {
		tally := tallytest.Simulate(with(c.edit), 3000, 1, tallytest.Rates(c.control, c.treatment))
		tally.Run.State = c.state
		got := strings.Join(report.Build(tally).Notes(), " ")
		if !strings.Contains(got, c.want) || strings.Contains(got, "not a bandit") != (c.want != "") {
			t.Errorf("%s: %q", name, got)
		}
	}
}
