package table

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/clipsmt/clipsmt/experiment"
)

var query = Query{Arm: "arm", Control: "old", Treatments: []string{"café"}, Outcome: "net_spend"}

const plain = "id,arm,net_spend\n1,old,0\n2,café,1234.5\n3,old,2.25\n4,café,-3\n"

func read(text string, q Query) (*Table, error) { return Read("t.csv", strings.NewReader(text), q) }

func mustRead(t *testing.T, text string, q Query) *Table {
	t.Helper()
	got, err := read(text, q)
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func encode(e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

func swap(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(plain) }

var sameTable = map[string]string{
	"plain":               plain,
	"BOM":                 "\ufeff" + plain,
	"UTF-16 with tabs":    encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), swap(",", "\t", "\n", "\r\n")),
	"Windows-1252":        encode(charmap.Windows1252, plain),
	"decomposed accents":  swap("é", "e\u0301"),
	"CR":                  swap("\n", "\r"),
	"no last newline":     strings.TrimSpace(plain),
	"semicolons":          swap(",", ";"),
	"pipes":               swap(",", "|"),
	"decimal commas":      swap(",", ";", ".", ","),
	"quoted commas":       swap("1234.5", `"1234,5"`, "2.25", `"2,25"`),
	"thousands":           swap("1234.5", `"1,234.50"`),
	"German thousands":    swap(",", ";", "1234.5", "1.234,5", ".", ","),
	"French thousands":    swap(",", ";", "1234.5", "1\u202f234,5 €", ".", ","),
	"dollars":             swap("2.25", "$2.25", "-3", "-$3"),
	"exponent and minus":  swap("1234.5", "1.2345E+03", "-3", "−3"),
	"brackets":            swap("-3", "($3.00)"),
	"trailing minus":      swap("-3", "3-"),
	"full-width digits":   swap("2.25", "２．２５"),
	"full-width letters":  swap("3,old", "3,ｏｌｄ", "arm", "ａｒｍ"),
	"title":               "Test of the \"new, shorter arm\n\nsep=,\n,,\n" + plain,
	"blank rows":          swap("\n", "\n\n , ,\n  \n"),
	"header's spelling":   swap("arm", " ARM\u00a0", "net_spend", `"Net Spend"`),
	"arms' spelling":      swap("3,old", "3, OLD "),
	"spaces after commas": swap(",", ", "),
	"trailing delimiters": swap("\n", ",,\n"),
	"rows' trailing only": strings.Replace(swap("\n", ",\n"), ",\n", "\n", 1),
	"repeated header":     swap("3,old", "\ufeffid,arm,net_spend\n3,old"),
	"bare quote":          swap("3,old", `3" screen,old`),
	"cell over two lines": swap("3,old", "\"a\nb\",old"),
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := &Table{Arms: []Rows{{Name: "old", Outcomes: []float64{0, 2.25}}, {Name: "café", Outcomes: []float64{1234.5, -3}}}}
	for name, text := range sameTable {
		if got, err := read(text, query); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

// column makes a file whose control arm has the given outcomes.
func column(delimiter string, cells ...string) string {
	text := "arm,net_spend\ncafé,0\n"
	text = strings.ReplaceAll(text, ",", delimiter)
	for _, cell := range cells {
		text += fmt.Sprintf("old%s\"%s\"\n", delimiter, cell)
	}
	return text
}

func TestOutcomes(t *testing.T) {
	for _, c := range []struct {
		text string
		mark Mark
		want []float64
	}{
		{column(",", "True", "no", "YES", "1", "FALSE", "1.0", "WAHR", "f"), "", []float64{1, 0, 1, 1, 0, 1, 1, 0}},
		{column(",", "1.234"), "", []float64{1.234}},
		{column(",", "1,234", "0.5"), "", []float64{1234, 0.5}},
		{column(",", "1,234", "1,234,567", "12,34,567"), "", []float64{1234, 1234567, 1234567}},
		{column(";", "1,234", "0,125"), "", []float64{1.234, 0.125}},
		{column(";", "1.234", "7,5"), "", []float64{1234, 7.5}},
		{column(";", "1.234"), Point, []float64{1.234}},
		{column(";", "1.234"), Comma, []float64{1234}},
		{column(",", "010", ".5", "+2", "1'000", "9999999999"), "", []float64{10, 0.5, 2, 1000, 9999999999}},
	} {
		q := query
		q.Decimal = c.mark
		if got, err := read(c.text, q); err != nil || !slices.Equal(got.Arms[0].Outcomes, c.want) {
			t.Errorf("%q: got %+v, %v; want %v", c.text, got, err, c.want)
		}
	}
}

func TestEveryRowIsAccountedFor(t *testing.T) {
	q := query
	q.Max = 10
	got := mustRead(t, plain+"5,,1\n6,old,\n7,café,NA\n8,third,x\n9,NULL,1\n\nExported on Monday\n", q).Summary()
	want := Summary{Control: ArmSummary{2, 1.125}, Treatment: ArmSummary{2, 3.5}, ATE: 2.375, Skipped: 5, OtherArms: 1, Capped: 1}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestArmValues(t *testing.T) {
	for _, c := range [][3]string{
		{"0", "1", "0.0,5\n1.0,7\n"},
		{"a", "A", "a,5\nA,7\n"},
		{"1.1", "1.10", "1.1,5\n1.10,7\n"},
		{"NA", "EU", "NA,5\nEU,7\n"},
	} {
		got := mustRead(t, "g,y\n"+c[2], Query{Arm: "g", Outcome: "y", Control: c[0], Treatments: []string{c[1]}}).Summary()
		if want := (Summary{Control: ArmSummary{1, 5}, Treatment: ArmSummary{1, 7}, ATE: 2}); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v", c, got)
		}
	}
}

func TestSeveralTreatments(t *testing.T) {
	q := Query{Arm: "g", Outcome: "y", Control: "old", Treatments: []string{" 29", "New", "new"}}
	got := mustRead(t, "g;y\nold;1,5\nnew;2\nNew;4\n29;6\n29;8\nNEW;9\n", q).Summary()
	want := Summary{
		Control: ArmSummary{1, 1.5}, Treatment: ArmSummary{4, 5}, ATE: 3.5, OtherArms: 1,
		Comparisons: []Comparison{{"29", ArmSummary{2, 7}, 5.5}, {"New", ArmSummary{1, 4}, 2.5}, {"new", ArmSummary{1, 2}, 0.5}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestCovariateAndSegment(t *testing.T) {
	got := mustRead(t, "g\tx\ts\ty\na\t1,5\t ios\t1\na\t9\tweb\t\nb\t\t\t0\n",
		Query{Arm: "g", Outcome: "y", Control: "a", Treatments: []string{"b"}, Covariates: []string{"x"}, Segment: "s"})
	want := &Table{
		Arms:       []Rows{{"a", []float64{1}, [][]float64{{1.5}}, []string{"ios"}}, {"b", []float64{0}, [][]float64{{0}}, []string{""}}},
		Categories: [][]string{nil},
		Skipped:    1,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestMetric(t *testing.T) {
	for text, want := range map[string]experiment.Metric{
		column(",", "yes"):      {Kind: experiment.Binary},
		column(",", "0"):        {Kind: experiment.Binary},
		column(",", "0.5"):      {Kind: experiment.Sum, Max: 0.5},
		column(",", "-2", "40"): {Kind: experiment.Sum, Min: -2, Max: 40},
		column(",", "-2"):       {Kind: experiment.Sum, Min: -2},
	} {
		if got := mustRead(t, text, query).Metric(); got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

var refused = map[string]string{
	"\n \n":                                  "t.csv: the file is empty",
	"id,arm,net_spend\n":                     "t.csv:1: there are no rows",
	"Title\n" + swap("spend", "spent"):       `t.csv:2: no column is named "net_spend"; did you mean "net_spent"?`,
	swap("id", "arm"):                        `t.csv:1: columns 1 and 2 are both named "arm"`,
	swap("old", "olde"):                      `no row has "old" in column "arm"; did you mean "olde"? it has "olde", "café"`,
	swap("old", "", "café", ""):              `column "arm" is empty in every row`,
	column(",", ""):                          `column "net_spend" is empty in every row of "old"`,
	swap("2.25", "2,25"):                     "t.csv:4: the number of cells is 4, but the header has 3; put quotes",
	swap("3,old", "old"):                     "t.csv:4: the number of cells is 2, but the header has 3; complete",
	swap("3,old,2.25", "3"):                  "t.csv:4: the number of cells is 1",
	plain + "5;old;1\n":                      "t.csv:6: the number of cells is 1",
	"arm,net_spend,x\ncafé,1,\nold,2,25,\n":  "t.csv:3: the number of cells is 4, but line 2 has 3",
	"\n\nT\n" + swap("3,old", "\n\"3,old"):   "t.csv:8: a quoted cell is not closed",
	swap("2.25", "lots\x1b[2J"):              `t.csv:4: column "net_spend" has "lots\x1b[2J", which is not a number`,
	swap("2.25", "Inf"):                      "t.csv:4: column \"net_spend\" has \"Inf\", which is not a number",
	swap("2.25", "0x10"):                     "not a number",
	swap("2.25", "-"):                        "not a number",
	swap("2.25", "(-2)"):                     "not a number",
	swap("2.25", "12%"):                      "not a number",
	swap("2.25", "1$2"):                      "not a number",
	swap("2.25", "1e999"):                    "t.csv:4: column \"net_spend\" has \"1e999\", which is beyond",
	column(",", "1,234"):                     `t.csv:3: column "net_spend" has "1,234", whose mark may stand for thousands or decimals`,
	column(";", "7", "1.234"):                "t.csv:4: column \"net_spend\" has \"1.234\", whose mark",
	column(";", "1.5", "2,5"):                `t.csv:4: column "net_spend" has "2,5" with a decimal comma, but line 3 has "1.5"`,
	column(",", "$1", "2€"):                  "t.csv:4: column \"net_spend\" has \"2€\", but line 3 is in $",
	strings.Repeat("title\n", 50) + plain:    "no column is named",
	"PK\x03\x04" + strings.Repeat("\x00", 9): "a spreadsheet",
}

func TestRefusals(t *testing.T) {
	expect := func(text string, q Query, want string) {
		t.Helper()
		if _, err := read(text, q); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %s", text, err, want)
		}
	}
	for text, want := range refused {
		expect(text, query, want)
	}
	expect(plain+strings.Repeat(",", maxRowBytes+1), query, "t.csv:6: the row is over the limit")
	expect(plain+`"`+strings.Repeat("5,old,1\n", maxRowBytes/4), query, "t.csv:6: the row is over the limit")

	with := func(change func(*Query)) Query {
		q := query
		change(&q)
		return q
	}
	expect(plain, with(func(q *Query) { q.Treatments = []string{"old "} }), "two different arms")
	expect(plain, with(func(q *Query) { q.Arm = "" }), "name the arm")
	expect(plain, with(func(q *Query) { q.Covariates = []string{"Net Spend"} }), "two purposes")
	expect(plain, with(func(q *Query) { q.Decimal = Comma }), `t.csv:3: column "net_spend" has "1234.5", which is not a number with a decimal comma`)
	var ids strings.Builder
	for i := range maxSegments {
		fmt.Fprintf(&ids, "u%d,old,1\n", i)
	}
	expect(plain+ids.String(), with(func(q *Query) { q.Segment = "id" }), "different values")
}

func TestRowsBeyondOneRowsLimit(t *testing.T) {
	row := strings.Repeat("x", 1000) + ",old,1\n"
	if got := mustRead(t, plain+strings.Repeat(row, 3000), query).Summary().Control.N; got != 3002 {
		t.Errorf("read %d control rows, want 3002", got)
	}
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "t.csv")
	if err := os.WriteFile(path, []byte(plain), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Load(path, query); err != nil || got.Summary().ATE != 614.625 {
		t.Errorf("got %+v, %v", got, err)
	}
	if err := os.Truncate(path, maxFileBytes+1); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path, query); err == nil || !strings.Contains(err.Error(), "256 MiB") {
		t.Errorf("got %v, want the limit", err)
	}
}

func TestShortcutsAgreeWithTheNotations(t *testing.T) {
	cells := []string{""}
	for i := 0; len(cells[i]) < 6; i++ {
		for _, r := range "01.,-" {
			cells = append(cells, cells[i]+string(r))
		}
	}
	for _, cell := range cells {
		for _, n := range []notation{pointNotation, commaNotation} {
			if _, ok := n.parse(cell); ok != n.shape.MatchString(cell) {
				t.Errorf("%q with the mark %s: got %v", cell, n.decimal, ok)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range sameTable {
		f.Add(text)
	}
	for text := range refused {
		f.Add(text)
	}
	message := regexp.MustCompile(`^t\.csv:(\d+:)? \PC+$`)
	f.Fuzz(func(t *testing.T, text string) {
		got, err := read(text, query)
		if err != nil {
			if !message.MatchString(err.Error()) {
				t.Fatalf("the error lacks its place, or is not plain text: %q", err)
			}
			return
		}
		m := got.Metric()
		for _, y := range slices.Concat(got.Arms[0].Outcomes, got.Arms[1].Outcomes) {
			if m.Outcome(y) != y || math.Abs(y) > maxNumber {
				t.Fatalf("%v does not fit %+v", y, m)
			}
		}
		if _, err := json.Marshal(got.Summary()); err != nil {
			t.Fatal(err)
		}
	})
}
