package table

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// readCovariate puts the cells in the control arm, from line 3 on.
func readCovariate(cells string) (*Table, error) {
	text := "arm;y;x\nnew;0;\nold;0;" + strings.ReplaceAll(cells, "/", "\nold;0;") + "\n"
	q := ascii
	q.Covariates = []string{"x"}
	return read(text, q)
}

func TestNumbersAndCategories(t *testing.T) {
	for _, c := range []struct {
		cells  string
		values []string
		want   []float64
	}{
		{"3/NA/2,5", nil, []float64{3, 0, 2.5}},
		{"yes/no/Y", nil, []float64{1, 0, 1}},
		{"pro/free//PRO /team", []string{"pro", "free", "team"}, []float64{0, 1, NoCategory, 0, 2}},
		{"yes/no/maybe", []string{"yes", "no", "maybe"}, []float64{0, 1, 2}},
		{"0/1-5/6+", []string{"0", "1-5", "6+"}, []float64{0, 1, 2}},
		{strings.Repeat("F/", 40) + "M", []string{"F", "M"}, append(make([]float64, 40), 1)},
	} {
		got, err := readCovariate(c.cells)
		if err != nil || !slices.Equal(got.Categories[0], c.values) || !slices.Equal(got.Arms[0].Covariates[0], c.want) {
			t.Errorf("%s: got %+v, %v", c.cells, got, err)
		}
	}
}

func TestATypoMakesNoCategory(t *testing.T) {
	var many strings.Builder
	for i := range 17 {
		fmt.Fprintf(&many, "town %d/", i)
	}
	for cells, want := range map[string]string{
		"0/1/l/1":                             `t.csv:5: column "x" has "l", which is not a number`,
		"7/seven":                             `t.csv:4: column "x" has "seven", which is not a number`,
		strings.Repeat("yes/no/", 10) + "yse": `t.csv:23: column "x" has "yse", which is not a number`,
		"$1/2€/3€":                            "convert it to one currency",
		"1e16/2e16":                           "beyond",
		many.String():                         `t.csv:19: column "x" has text with over 16 different values`,
		"ios/\xcc\xee\xf1\xea\xe2\xe0":        "cannot be read",
	} {
		if _, err := readCovariate(cells); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", cells, err, want)
		}
	}
}

func TestACovariateIsNamedOnce(t *testing.T) {
	q := query
	q.Covariates = []string{"id", "ID"}
	if _, err := read(plain, q); err == nil || !strings.Contains(err.Error(), `"ID" is named as a covariate twice`) {
		t.Errorf("got %v", err)
	}
}
