package table

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

var orders = EventQuery{Unit: "user", Time: "time", Value: "amount", ID: "order"}

func readEvents(text string, q EventQuery) (events []Event, notes []string, err error) {
	f, err := OpenEvents("e.csv", strings.NewReader(text), q, nil)
	if err != nil {
		return nil, nil, err
	}
	for e, err := range f.All() {
		if err != nil {
			return nil, nil, err
		}
		e.Attributes, e.cells = slices.Clone(e.Attributes), nil
		events = append(events, e)
	}
	if f.Rows != int64(len(events)) {
		return nil, nil, fmt.Errorf("%d rows were announced, and %d read", f.Rows, len(events))
	}
	return events, f.Notes, f.Close()
}

func TestEvents(t *testing.T) {
	q := orders
	q.Attributes = []string{"region", "amount"}
	got, notes, err := readEvents("Orders\n\nOrder;User;Time;Amount;Region\n7;ann;2026-12-03T14:05:09Z;1.234; NA \n\n8;;;2,5;\n;bo;2026-12-03T14:05Z;NULL;EU\n(3 rows)\n", q)
	if err != nil || len(got) != 3 || !math.IsNaN(got[2].Value) {
		t.Fatalf("got %v, %v", got, err)
	}
	got[2].Value = 0
	at := time.Date(2026, 12, 3, 14, 5, 0, 0, time.UTC)
	want := []Event{
		{4, "ann", "7", at.Add(9 * time.Second), time.Second, 1234, []string{"NA", "1.234"}, []float64{}, nil},
		{6, "", "8", time.Time{}, 0, 2.5, []string{"", "2,5"}, []float64{}, nil},
		{7, "bo", "", at, time.Minute, 0, []string{"EU", "NULL"}, []float64{}, nil},
	}
	if !reflect.DeepEqual(got, want) || !slices.Equal(notes, []string{`"(3 rows)" on line 8 was passed over as a footnote`}) {
		t.Errorf("got %v with the notes %q, want %v", got, notes, want)
	}
}

func TestTotalsAreNotEvents(t *testing.T) {
	for text, want := range map[string]string{
		"order,user,time,amount\n1,7.0,2026-12-03,5\nTotal,,,5\n":                      `"Total" on line 3 was passed over as a total`,
		"user,order,time,amount\n7.0,1,2026-12-03,5\nSubtotal:,,,5\nGrand Total,,,5\n": `2 lines were passed over as totals, beginning with "Subtotal:" on line 3`,
		"time,user,order,amount\n2026-12-03,7,1,5\nSumme,,1,5\n":                       `"Summe" on line 3`,
		"user,order,time,amount\ntotal,1,Dec 3 2026,5\n":                               "read as UTC",
	} {
		if got, notes, err := readEvents(text, orders); err != nil || len(got) != 1 || got[0].ID != "1" || !noted(notes, want) {
			t.Errorf("%q: got %v with the notes %q, %v", text, got, notes, err)
		}
	}
}

func TestEventsInEveryFormOfFile(t *testing.T) {
	for name, text := range sameTable {
		// The arm's column stands in for the time's.
		text = strings.NewReplacer("old", "20261203", "OLD", "20261203", "ｏｌｄ", "20261203", "café", "20261203", "cafe\u0301", "20261203", "caf\xe9", "20261203",
			"o\x00l\x00d\x00", "4\x006\x003\x005\x009\x00", "c\x00a\x00f\x00\xe9\x00", "4\x006\x003\x005\x009\x00").Replace(text)
		events, _, err := readEvents(text, EventQuery{Unit: "id", Time: "arm", Value: "net_spend"})
		var got []float64
		for _, e := range events {
			got = append(got, e.Value)
		}
		if err != nil || !slices.Equal(got, []float64{0, 1234.5, 2.25, -3}) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestEventsInCodePages(t *testing.T) {
	q := EventQuery{Unit: "user", Time: "time", Attributes: []string{"city"}, Zone: time.UTC}
	got, notes, err := readEvents(encode(charmap.Windows1252, "user,time,city\nann,2026-12-03,Zürich\n"), q)
	if err != nil || got[0].Attributes[0] != "Zürich" || !noted(notes, "Windows-1252") {
		t.Errorf("got %v with the notes %q, %v", got, notes, err)
	}
	got, _, err = readEvents(encode(japanese.ShiftJIS, "n|user|time|city\nポx|ann|2026-12-03|Kobe\n"), q)
	if err != nil || got[0].Unit != "ann" {
		t.Errorf("got %v, %v", got, err)
	}
	for text, want := range map[string]string{
		encode(charmap.Windows1251, "user,time,city\nann,2026-12-03,Москва\n"):         `e.csv:2: column "city" has "�", which cannot be read`,
		encode(japanese.ShiftJIS, "time|city|m|n|user|ポx\n2026-12-03|a|ポx|bo|ann|z\n"): "may part two cells",
	} {
		if _, _, err := readEvents(text, q); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestRefusalsOfEvents(t *testing.T) {
	const header = "order,user,time,amount\n"
	for text, want := range map[string]string{
		"":                                      "e.csv: the file is empty",
		header:                                  "e.csv:1: there are no rows",
		"order,users,time,amount\n":             `e.csv:1: no column is named "user"; did you mean "users"?`,
		header + "1,a,2026-12-03,lots\n":        `e.csv:2: column "amount" has "lots"`,
		header + "1,a,2026-12-03,\"1,234\"\n":   "--decimal point",
		header + "1,a,2026-12-03,1\n2,b,2026-1": "e.csv:3: the number of cells is 3",
	} {
		if _, _, err := readEvents(text, orders); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	for want, q := range map[string]EventQuery{"two purposes": {Unit: "user", Time: "time", Value: "User"}, "name the unit": {Time: "time"}} {
		if _, _, err := readEvents(header, q); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %s", q, err, want)
		}
	}
}

// orderLog returns a file in which row i has the order i.
func orderLog(tb testing.TB, rows int, layout string) *os.File {
	f, err := os.Create(filepath.Join(tb.TempDir(), "e.csv"))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = f.Close() })
	w := bufio.NewWriter(f)
	fmt.Fprint(w, "order,user,time,amount,country\r\n")
	for i := range rows {
		fmt.Fprintf(w, "%d,u%d,%s,%d.%02d,Spain\r\n", i, i*7919%100003, time.Unix(1796306709+97*int64(i), 0).UTC().Format(layout), i%300, i%100)
	}
	if err := w.Flush(); err != nil {
		tb.Fatal(err)
	}
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		tb.Fatal(err)
	}
	return f
}

func TestAStreamIsReadInFlatMemory(t *testing.T) {
	const rows = 400_000
	source := orderLog(t, rows, time.RFC3339)
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, most := live(), int64(0)
	var done, total int64
	digest := sha256.New()
	f, err := OpenEvents("e.csv", io.TeeReader(source, digest), orders, func(d, all int64) {
		if d <= done || total > 0 && all != total {
			t.Errorf("progress went from %d of %d to %d of %d", done, total, d, all)
		}
		done, total, most = d, all, max(most, live())
	})
	if err != nil || f.Rows != rows || done != total || !bytes.Equal(f.Digest[:], digest.Sum(nil)) {
		t.Fatalf("got %+v after %d of %d bytes, %v", f, done, total, err)
	}
	i := 0
	for e, err := range f.All() {
		if err != nil || e.ID != fmt.Sprint(i) || e.Line != i+2 {
			t.Fatalf("row %d: got %v, %v", i, e, err)
		}
		if i++; i%(rows/10) == 0 {
			most = max(most, live())
		}
	}
	// That is under 3 bytes a row.
	if err := f.Close(); err != nil || i != rows || most-before > 1<<20 {
		t.Errorf("%d rows took %d bytes, %v", i, most-before, err)
	}
}

func TestNoRowOfAChangedFileIsYielded(t *testing.T) {
	const rows = 20_000
	for name, change := range map[string]func(f *os.File, size int64) error{
		"edited":    func(f *os.File, size int64) error { _, err := f.WriteAt([]byte("Italy"), size-7); return err },
		"appended":  func(f *os.File, size int64) error { _, err := f.WriteAt([]byte("\n"), size); return err },
		"truncated": func(f *os.File, size int64) error { return f.Truncate(size - 4) },
	} {
		source, q, size := orderLog(t, rows, time.RFC3339), orders, int64(0)
		q.Attributes = []string{"country"}
		f, err := OpenEvents("e.csv", source, q, func(_, total int64) { size = total / 2 })
		if err != nil {
			t.Fatal(err)
		}
		for _, err := range f.All() {
			if err != nil {
				t.Fatal(err)
			}
			break // which must leave the next pass whole
		}
		if err := change(source, size); err != nil {
			t.Fatal(err)
		}
		var last error
		for e, err := range f.All() {
			if last = err; err == nil && e.Attributes[0] != "Spain" {
				t.Errorf("%s: got %v", name, e)
			}
		}
		if !errors.Is(last, textfile.ErrChanged) || !strings.HasPrefix(last.Error(), "e.csv: the file changed") {
			t.Errorf("%s: got %v", name, last)
		}
	}
}

func FuzzEvents(f *testing.F) {
	for _, cell := range []string{"2026-12-03T14:05:09.25+01:00", "3/25/26 2:05 PM", "Thu Dec 3 14:05:09 CET 2026", "2026年12月3日 14時5分", "46359.5", "1796306709"} {
		f.Add("12.0", cell)
	}
	message := regexp.MustCompile(`^e\.csv:(\d+:)? \PC+$`)
	q := EventQuery{Unit: "user", Time: "time", Zone: zone("Europe/Berlin")}
	f.Fuzz(func(t *testing.T, unit, cell string) {
		events, _, err := readEvents("user\ttime\n"+unit+"\t"+cell, q)
		if err != nil && !message.MatchString(err.Error()) {
			t.Fatalf("the error lacks its place, or is not plain text: %q", err)
		}
		for _, e := range events {
			if e.At.IsZero() != (e.Span == 0) || e.Span < 0 || e.Span > 26*time.Hour || !e.At.IsZero() && e.At.Year() < 1899 {
				t.Fatalf("got %s", interval(e))
			}
		}
	})
}

func BenchmarkEvents(b *testing.B) {
	const rows = 200_000
	for _, c := range [][3]string{{"RFC3339", time.RFC3339, ""}, {"local", "1/2/2006 3:04 PM", "America/New_York"}} {
		source, q := orderLog(b, rows, c[1]), orders
		q.Zone = zone(c[2])
		open := func(b *testing.B) *EventFile {
			f, err := OpenEvents("e.csv", io.NewSectionReader(source, 0, sizeOf(b, source)), q, nil)
			if err != nil {
				b.Fatal(err)
			}
			return f
		}
		perRow := func(b *testing.B) { b.ReportMetric(float64(b.Elapsed())/float64(b.N)/rows, "ns/row") }
		b.Run(c[0]+"/check", func(b *testing.B) {
			for b.Loop() {
				open(b)
			}
			perRow(b)
		})
		b.Run(c[0]+"/read", func(b *testing.B) {
			f := open(b)
			for b.Loop() {
				for _, err := range f.All() {
					if err != nil {
						b.Fatal(err)
					}
				}
			}
			perRow(b)
		})
	}
}

func sizeOf(tb testing.TB, f *os.File) int64 {
	info, err := f.Stat()
	if err != nil {
		tb.Fatal(err)
	}
	return info.Size()
}
