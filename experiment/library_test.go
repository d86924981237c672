package experiment

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const shelf = `library:
  - {name: orders, event: order, kind: count, max: 9, window: 1d}
  - {name: revenue, event: order, kind: sum, max: 500, window: 1d}
  - {name: basket, kind: ratio, numerator: revenue, denominator: orders}
  - {name: errors, event: error, kind: binary, window: 1d, goal: decrease, margin: 10%}
---
`

func using(metrics string) string {
	return "{flag: f, control: false, treatment: true, aim: gain, metrics: [" + metrics + "]}\n"
}

func parseOne(t *testing.T, text string) Spec {
	t.Helper()
	specs, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return specs[0]
}

func outlineOf(metrics []Metric) (text string) {
	for _, m := range metrics {
		text += fmt.Sprintf("%s %v %v %v; ", m.Name, m.Max, m.Window, m.RelativeMargin)
	}
	return text
}

func TestASpecTakesMetricsFromTheLibrary(t *testing.T) {
	for metrics, want := range map[string]string{
		"{use: orders}, {use: errors, margin: 5%}":        "orders 9 1d 0; errors 0 1d 0.05; ",
		"{use: orders, name: sales, window: null}":        "sales 9 0s 0; ",
		"{use: basket, window: 2d}":                       "basket 0 2d 0; revenue 500 2d 0; orders 9 2d 0; ",
		"{use: orders, max: 5}, {use: basket}":            "orders 5 1d 0; basket 0 1d 0; revenue 500 1d 0; ",
		"{use: orders}, {use: orders, name: few, max: 2}": "orders 9 1d 0; few 2 1d 0; ",
	} {
		if got := outlineOf(parseOne(t, shelf+using(metrics)).Metrics); got != want {
			t.Errorf("%s gives %s", metrics, got)
		}
	}
}

func TestAFaultOfTheLibraryIsNamedOnceAtItsLine(t *testing.T) {
	for text, want := range map[string]string{
		strings.Replace(shelf, "max: 9", "mx: 9", 1) + using("{use: orders}"): `f:2: library[0].mx: unknown key; did you mean "max"?`,
		shelf + "library: [{name: Orders, event: e, kind: binary}]":           `f:7: library[0].name: the library already has "Orders" at line 2`,
		shelf + "library: [{use: orders, name: again}]":                       "f:7: library[0].use: only a spec can use",
		strings.TrimSuffix(shelf, "---\n") + "flag: f":                        "f:6: flag: is in one document with library",
		shelf + using("{use: order}"):                                         `f:7: metrics[0].use: the library has no metric named "order"; did you mean "orders"?`,
		shelf + using("{use: orders}, {use: errors, informational: true}"):    "f:7: metrics[1].informational: ",
		shelf + using("{use: orders}, {use: orders}"):                         `f:7: metrics[1].name: "orders" names an earlier metric too`,
		using("{use: orders}"):                                                "f:1: metrics[0].use: no library was read",
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want only %s", err, want)
		}
	}
}

// stored returns a run of a spec, as it comes back from Redis.
func stored(t *testing.T, s Spec) Run {
	rest, notes := s.CutNotes()
	s, err := rest.WithNotes(notes)
	if err != nil {
		t.Fatal(err)
	}
	return Run{Spec: s, Number: 1, State: Running}
}

func TestNoEditOfTheLibraryBreaksARun(t *testing.T) {
	spec := using("{use: orders}, {use: basket}, {use: errors}")
	run := stored(t, parseOne(t, shelf+spec))
	same := outlineOf(run.Spec.Metrics)
	for edit, want := range map[[2]string]string{
		{"margin: 10%", "margin: 20%"}:                                                        strings.Replace(same, "0.1", "0.2", 1),
		{"1d, goal: decrease, margin: 10%", "2d, goal: decrease, margin: 20%"}:                same,
		{"max: 500, window: 1d", "max: 900, window: 7d"}:                                      same,
		{"kind: count, max: 9", "kind: binary"}:                                               same,
		{"numerator: revenue, denominator: orders", "numerator: errors, denominator: orders"}: same,
		{"kind: ratio, numerator: revenue, denominator: orders", "event: e, kind: binary"}:    same,
	} {
		next := parseOne(t, strings.Replace(shelf, edit[0], edit[1], 1)+spec)
		adopted := run.Adopted(next)
		_, breaking := run.Changes(adopted)
		if got := outlineOf(adopted.Metrics); got != want || breaking != nil || adopted.Validate() != nil {
			t.Errorf("after %q the run has %s, and cannot take %v: %v", edit[1], got, breaking, adopted.Validate())
		}
		differences := run.Differences(next)
		for _, d := range differences {
			if !d.Library || (d.Kept != "") != (want == same) {
				t.Errorf("after %q: %+v", edit[1], d)
			}
		}
		if differences == nil {
			t.Errorf("%q is passed over in silence", edit[1])
		}
	}
}

func TestASpecsOwnEditIsNotTakenForTheLibrarys(t *testing.T) {
	for _, edit := range [][2]string{
		{"{use: orders}", "{use: orders, max: 5}"},
		{"{use: orders, max: 5}", "{use: orders}"},
		{"{use: orders}", "{use: revenue, name: orders}"},
		{"{use: orders}", "{name: orders, event: order, kind: count, max: 5, window: 1d}"},
	} {
		run := stored(t, parseOne(t, shelf+using(edit[0])))
		if _, breaking := run.Changes(run.Adopted(parseOne(t, shelf+using(edit[1])))); breaking == nil {
			t.Errorf("a run of %s takes %s", edit[0], edit[1])
		}
	}
}

func TestLoadReadsAFolderOnce(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"z/library.YML": shelf, "a.yaml": using("{use: orders}"), "empty.yaml": "# soon\n", "README.md": "#", ".draft.yaml": "{", ".git/config.json": "{",
	} {
		path := filepath.Join(dir, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}
	// Windows may refuse links, and the rest still holds then.
	_, _ = os.Symlink(dir, filepath.Join(dir, "z", "loop")), os.Symlink("a.yaml", filepath.Join(dir, "b.yaml"))
	files, err := LoadAll([]string{dir, filepath.Join(dir, "a.yaml")}, nil)
	if err != nil || len(files.Specs) != 1 || len(files.PassedOver) != 2 || files.Places["f"] != filepath.Join(dir, "a.yaml:1") {
		t.Errorf("%+v, %v", files, err)
	}
	if _, err := Load(t.TempDir()); err == nil || !strings.Contains(err.Error(), "the folder has no file") {
		t.Error(err)
	}
}
