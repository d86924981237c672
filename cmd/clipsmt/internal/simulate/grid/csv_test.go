package grid

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// readCSV returns the header, and each record's cells by column.
func readCSV(t *testing.T, r io.Reader) (header []string, records []map[string]string) {
	t.Helper()
	lines, err := csv.NewReader(r).ReadAll()
	if err != nil || len(lines) == 0 {
		t.Fatalf("read %d lines: %v", len(lines), err)
	}
	for _, line := range lines[1:] {
		record := map[string]string{}
		for i, name := range lines[0] {
			record[name] = line[i]
		}
		records = append(records, record)
	}
	return lines[0], records
}

func throughCSV(t *testing.T, rows ...Row) (header []string, records []map[string]string) {
	t.Helper()
	var out bytes.Buffer
	if err := WriteCSV(&out, rows); err != nil {
		t.Fatal(err)
	}
	return readCSV(t, &out)
}

func TestCSVAgreesWithJSON(t *testing.T) {
	scenarios := group("small", nil, arms("20%", "50%", "revenue", "wide").units(3000), arms("1%", "5%").watched(1000))
	rows, err := Run(t.Context(), scenarios, 20, 1, nil)
	if err != nil {
		t.Fatal(err)
	}
	header, records := throughCSV(t, rows...)
	if len(records) != len(rows) || slices.Contains(header, "shortfalls") {
		t.Fatalf("got %d records under %q", len(records), header)
	}
	for i, row := range rows {
		var fields map[string]any
		text, err := json.Marshal(row)
		if err != nil || json.Unmarshal(text, &fields) != nil {
			t.Fatalf("%s: %v", text, err)
		}
		for name, se := range fields["monte_carlo_error"].(map[string]any) {
			fields[name+"_mc_error"] = se
		}
		for name, cell := range records[i] {
			if name == "segments" || strings.Contains(name, "est_allocation") {
				continue
			}
			field, agrees := fields[name]
			switch want := field.(type) {
			case float64:
				got, err := strconv.ParseFloat(cell, 64)
				agrees = err == nil && math.Abs(got-want) <= 1e-5*math.Abs(want)
			case string:
				agrees = cell == want
			default:
				agrees = agrees && cell == ""
			}
			if !agrees {
				t.Errorf("%s: %s is %q, and in JSON %v", row.Scenario, name, cell, field)
			}
		}
	}
}

func TestCSVHasTheRangeOfTheSegmentsAllocations(t *testing.T) {
	var row Row
	row.Allocations, row.Error.Allocations = []simulate.Number{0.5, 0.8, 0.2}, []simulate.Number{0.01, 0.02, 0.03}
	_, records := throughCSV(t, row)
	for name, want := range map[string]string{
		"segments":          "3",
		"lowest_allocation": "0.2", "lowest_allocation_mc_error": "0.03",
		"highest_allocation": "0.8", "highest_allocation_mc_error": "0.02",
	} {
		if got := records[0][name]; got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}

// The published figures take minutes to make, so only what they describe is compared.
func TestPublishedCSVHasEveryColumnAndScenario(t *testing.T) {
	const cure = "run: clipsmt simulate grid --format csv > docs/evidence.csv"
	file, err := os.ReadFile("../../../../../docs/evidence.csv")
	if err != nil || len(file) == 0 {
		t.Fatalf("read %d bytes (%v); %s", len(file), err, cure)
	}
	header, records := readCSV(t, bytes.NewReader(file))
	if want, _ := throughCSV(t); !slices.Equal(header, want) {
		t.Fatalf("the header is %q, want %q; %s", header, want, cure)
	}
	scenarios := Scenarios()
	if len(records) != len(scenarios) {
		t.Fatalf("there are %d scenarios, want %d; %s", len(records), len(scenarios), cure)
	}
	for i, s := range scenarios {
		command, _, _ := strings.Cut(records[i]["command"], " --runs ")
		got := []string{records[i]["group"], records[i]["scenario"], command}
		want := []string{s.Group, s.Name, fmt.Sprintf("clipsmt simulate%s --units %d", s.flags, s.Config.Units)}
		if !slices.Equal(got, want) {
			t.Fatalf("line %d has %q, want %q; %s", i+2, got, want, cure)
		}
	}
}
