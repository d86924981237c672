package table

import (
	"strings"
	"testing"
)

// readIDs reads the cells as units and as events' ids, which must agree.
func readIDs(t *testing.T, cells string) (string, []string, error) {
	t.Helper()
	text := "id;time\n" + strings.ReplaceAll(cells, "/", ";2026-12-03\n") + ";2026-12-03\n"
	events, notes, err := readEvents(text, EventQuery{Unit: "id", ID: "id", Time: "time", Zone: zone("UTC")})
	var got []string
	for _, e := range events {
		if got = append(got, e.Unit); e.ID != e.Unit {
			t.Errorf("%s: the unit is %q, and the id %q", cells, e.Unit, e.ID)
		}
	}
	return strings.Join(got, "/"), notes, err
}

func TestIDsComeOutAsTheAppSendsThem(t *testing.T) {
	for _, c := range [][3]string{
		{"00123/Ab c/12e345/José/-7/9007199254740993", "00123/Ab c/12e345/José/-7/9007199254740993", ""},
		{" a\u00a0/\u200bb", "a/b", ""},
		{`="00123"/"=""007"""/=""`, "00123/007/", ""},
		{"1.0/1.5/1.10", "1.0/1.5/1.10", ""},
		{"10.0.0.1/192.168.100.200", "10.0.0.1/192.168.100.200", ""},
		{"12345.0//100.0/0.0", "12345//100/0", `cells such as "12345.0" on line 2 were read as "12345"`},
		{"120,00", "120", "were read as"},
		{"'00123/'t Hooft", "00123/'t Hooft", `were read as "00123"`},
		{"999/1,000/12,345,678", "999/1000/12345678", `were read as "1000"`},
		{"999/1.000", "999/1.000", "kept as written"},
		{"1234/1,000", "1234/1,000", "kept as written"},
		{`a/NULL/\N`, "a//", `"NULL" on line 3 were read as empty`},
		{"1234567890123450000/2234567890123450000", "1234567890123450000/2234567890123450000", "if a spreadsheet rounded them"},
		{"1234567890123450000/2234567890123450001", "1234567890123450000/2234567890123450001", ""},
	} {
		if got, notes, err := readIDs(t, c[0]); err != nil || got != c[1] || !noted(notes, c[2]) {
			t.Errorf("%q: got %q with the notes %q, %v", c, got, notes, err)
		}
	}
}

func TestDamagedIDsAreRefused(t *testing.T) {
	for cells, want := range map[string]string{
		"7/1.23457E+11":          `3: column "id" has "1.23457E+11", an id that was taken for a number`,
		"1,23457E+11":            "taken for a number",
		"1e+16":                  "taken for a number",
		"1.2345678E7":            "taken for a number",
		"1.0/9007199254740992.0": `3: column "id" has "9007199254740992.0", an id that was taken`,
		"12/13.0":                `3: column "id" has "13.0", but also "12" on line 2`,
		"a/Jos\xe9":              `3: column "id" has "José", whose letters are not certain`,
		"Jos\ufffd":              "whose letters are not certain",
	} {
		if _, _, err := readIDs(t, cells); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", cells, err, want)
		}
	}
}
