package table

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

const day = 24 * time.Hour

func zone(name string) *time.Location {
	if name == "" {
		return nil
	}
	z, err := time.LoadLocation(name)
	if err != nil {
		panic(err)
	}
	return z
}

// readTimes puts the first cell on line 2.
func readTimes(zoneName string, order DateOrder, cells ...string) ([]Event, []string, error) {
	var text strings.Builder
	text.WriteString("user,time\n")
	for _, cell := range cells {
		fmt.Fprintf(&text, "u,\"%s\"\n", strings.ReplaceAll(cell, `"`, `""`))
	}
	return readEvents(text.String(), EventQuery{Unit: "user", Time: "time", Zone: zone(zoneName), Order: order})
}

func interval(e Event) string { return e.At.Format("2006-01-02 15:04:05.999999999 ") + e.Span.String() }

func TestTimesAsPeopleWriteThem(t *testing.T) {
	for want, cells := range map[string][]string{
		"2026-12-03 00:00:00 24h0m0s": {
			"2026-12-03", "2026/12/03", "2026/12/3", "2026.12.03", "2026. 12. 3.", "20261203", "20261203.0", `="2026-12-03"`,
			"3 Dec 2026", "03-Dec-26", "03-DEC-2026", "03DEC2026", "3. Dec. 2026", "3rd of December, 2026", "2026-Dec-03",
			"Dec 3, 2026", "Dec. 3rd 2026", "December 3 2026", "Thursday, December 3, 2026", "Thu 3 Dec 26",
			"2026年12月3日", "２０２６年１２月０３日（木）", "2026년 12월 3일", "２０２６／１２／０３", "46359", "46359.0",
			"2026-12-03 00:00:00", "2026-12-03T00:00:00.000Z", "Dec 3 2026 12:00AM", "1796256000",
		},
		"2026-12-03 14:00:00 1h0m0s": {"3 Dec 2026 2pm"},
		"2026-12-03 00:05:00 1m0s":   {"2026-12-03 12:05 AM", "2026-12-03 0:05"},
		"2026-12-03 12:05:00 1m0s":   {"2026-12-03 12:05 PM", "2026/12/03 午後0:05"},
		"2026-12-03 14:05:00 1m0s": {
			"2026-12-03 14:05", "2026-12-03T14:05Z", "2026-12-03 14.05", "202612031405", "December 3, 2026 2:05 PM", "December 3, 2026 at 2:05\u202fpm",
			"Dec  3 2026  2:05PM", "3 Dec 2026, 2:05 p.m.", "3 Dec 2026 - 14:05", "2026年12月3日 14時5分", "2026年12月3日 下午2:05", "2026-12-03 14:05 PM",
		},
		"2026-12-03 14:05:09 1s": {
			"2026-12-03T14:05:09Z", "2026-12-03t14:05:09z", "2026-12-03 14:05:09", "2026-12-03 14:05:09 UTC", "2026-12-03 15:05:09+01",
			"2026-12-03T15:05:09+0100", "2026-12-03T19:35:09+05:30", "2026-12-03 19:35:09 GMT+5:30", "2026-12-03 06:05:09 -0800", "2026-12-03 06:05:09−08:00",
			"2026-12-04 03:05:09+13", "2026-12-03 15:05:09 +0100 CET", "2026-12-03 17:05:09 +0300 +03", "2026-12-03 19:35:09 +0530 IST",
			"2026-12-03T15:05:09+01:00[Europe/Paris]", "2026-12-03 09:05:09 America/New_York", "2026-12-03 15:05:09 CET",
			"20261203T140509Z", "20261203140509", "20261203 14:05:09", "Thu, 03 Dec 2026 14:05:09 GMT", "Thu, 03 Dec 2026 09:05:09 EST",
			"Thursday, 03-Dec-26 14:05:09 UTC", "Thu Dec 03 2026 15:05:09 GMT+0100 (Central European Standard Time)",
			"Thu Dec 03 2026 23:05:09 GMT+0900 (日本標準時)", "Thu Dec  3 14:05:09 2026", "Thu Dec 03 14:05:09 +0000 2026", "Thu Dec 3 14:05:09 UTC 2026",
			"03/Dec/2026:15:05:09 +0100", "2026. 12. 3. 오후 2:05:09", "2026年12月3日 14时05分09秒", "1796306709", "1796306709.0", "46359.586909722", "46359,58691",
		},
		"2026-12-03 14:05:09.25 1ms": {
			"2026-12-03T14:05:09.250Z", "2026-12-03 14:05:09,25", "2026-12-03 14:05:09.250000 UTC", "2026-12-03 14:05:09.250 Z",
			"2026-12-03 15:05:09.25 +0100 CET m=+0.000012", "03-DEC-26 02.05.09.250000000 PM", "2026-12-03 14:05:09.2500000 +00:00",
			"1796306709.25", "1796306709250", "1796306709250000", "1796306709250000000",
		},
		"2026-12-03 14:02:24 14m25s":  {"46359.59"},
		"2016-12-31 23:59:59 1s":      {"2016-12-31T23:59:60Z"},
		"1997-01-01 00:00:00 24h0m0s": {"1-Jan-97", "1/1/1997"},
		"0001-01-01 00:00:00 0s":      {"", "NULL", `\N`, "NaT", "0000-00-00 00:00:00", "0001-01-01T00:00:00Z"},
	} {
		for _, cell := range cells {
			if got, _, err := readTimes("", "", cell); err != nil || interval(got[0]) != want {
				t.Errorf("%s: got %v, %v; want %s", cell, got, err, want)
			}
		}
	}
}

func TestWhatIsNoTimeIsRefused(t *testing.T) {
	for _, cell := range []string{
		"soon", "14:05", "2026", "2026-12", "Dec-26", "Dec 2026", "December 3", "3 Dec 14:05", "3 Dec 14:05:09", "3 Dec 11 PM", "Dec 3 14:05:09", "3/12", "05:09.3",
		"2026-02-30", "2026-13-01", "2026-00-10", "0026-12-03", "31/31/2026", "3/12/202", "3/12/20261", "2026-12/03", "Fri, 03 Dec 2026 14:05:09 GMT",
		"2026-12-03 25:00", "2026-12-03 24:01", "2026-12-03 14:60", "2026-12-03 14:5", "2026-12-03 14", "2026-12-03 14:05 AM", "2026-12-03 14:05.3", "2026-12-03T",
		"2026-12-03 14:05+25", "2026-12-03 14:05+01:", "2026-12-03 14:05 UTC 3", "2026-12-03 14:05 - 15:05", "2026-12-03 14:05 +0100 or so", "2026-12-03+01:00",
		"2026-12-03 14:05 IST", "2026-12-03 14:05 CST", "2026-12-03 14:05 BST", "2026-12-03 14:05 Mars/Base", "2026-12-03 to 2026-12-04",
		"0", "-1", "12345", "261203", "03122026", "2026120314", "1.79631E+12", "99999999999999999999", "8年12月3日", "26年12月3日", "3 Dez 2026", "########",
	} {
		if got, _, err := readTimes("", "", cell); err == nil || !strings.HasPrefix(err.Error(), `e.csv:2: column "time" has `) {
			t.Errorf("%s: got %v, %v", cell, got, err)
		}
	}
}

func TestTheWholeColumnSettlesATime(t *testing.T) {
	for _, c := range []struct {
		zone        string
		order       DateOrder
		cells       string
		first, note string
	}{
		{"", "", "3/12/2026;25/12/2026", "2026-12-03 00:00:00 24h0m0s", `day first, because of "25/12/2026" on line 3`},
		{"", "", "3/12/2026 2:05 PM;3/25/2026", "2026-03-12 14:05:00 1m0s", "month first"},
		{"", "", "03.12.26;25.12.26", "2026-12-03 00:00:00 24h0m0s", "day first"},
		{"", "", "Thu 10/12/2026", "2026-12-10 00:00:00 24h0m0s", "day first"},
		{"", "", "12/3/26;12/25/26", "2026-12-03 00:00:00 24h0m0s", "month first"},
		{"", "", "2026-12-03 14:05", "2026-12-03 14:05:00 1m0s", "were read as UTC"},
		{"", "", "46359.5;46359.58691", "2026-12-03 12:00:00 1s", `days since 1900, so "46359.5" on line 2 is 2026-12-03 12:00:00 UTC`},
		{"", "", "2026-12-03 06:05 PST", "2026-12-03 14:05:00 1m0s", "usual meanings"},
		{"UTC", DayFirst, "03.12.2026 14:05", "2026-12-03 14:05:00 1m0s", ""},
		{"UTC", MonthFirst, "03-12-26;2026-12-25", "2026-03-12 00:00:00 24h0m0s", ""},
		{"UTC", YearFirst, "26/12/03", "2026-12-03 00:00:00 24h0m0s", ""},
		{"UTC", "", "2026-12-03 00:00:00;2026-12-03 00:00:01", "2026-12-03 00:00:00 1s", ""},
		{"UTC", "", "2026-12-03;2026-12-03 14:05", "2026-12-03 00:00:00 24h0m0s", ""},
		{"UTC", "", "2026-12-03 24:00;2026-12-03 14:05", "2026-12-04 00:00:00 1m0s", ""},
		{"UTC", "", "2026-12-03 00:00:00+01", "2026-12-02 23:00:00 24h0m0s", "every time is midnight"},
		{"Europe/Berlin", "", "2026-07-03 14:05", "2026-07-03 12:05:00 1m0s", ""},
		{"Europe/Berlin", "", "2026-07-03 14:05Z", "2026-07-03 14:05:00 1m0s", ""},
		{"Europe/Berlin", "", "2026-03-29", "2026-03-28 23:00:00 23h0m0s", ""},
		{"Europe/Berlin", "", "2026-10-25 00:00:00", "2026-10-24 22:00:00 25h0m0s", "every time is midnight"},
		{"Europe/Berlin", "", "2026-10-24T22:00:00Z;2026-10-25T23:00:00Z", "2026-10-24 22:00:00 25h0m0s", "every time is midnight"},
		{"Europe/Berlin", "", "2026-10-25 02:30:00", "2026-10-25 00:30:00 1h0m1s", ""},
		{"Europe/Berlin", "", "2026-10-25 02:30:00 CET", "2026-10-25 01:30:00 1s", ""},
		{"Europe/Berlin", "", "2026-03-29 02:30", "2026-03-29 00:30:00 1h1m0s", "the clocks skipped"},
		{"America/Santiago", "", "2026-09-06", "2026-09-06 04:00:00 23h0m0s", ""},
		{"Asia/Kolkata", "", "2026-12-03 19:35 IST", "2026-12-03 14:05:00 1m0s", ""},
		{"Asia/Manila", "", "2026-12-03 22:05 PST", "2026-12-03 14:05:00 1m0s", ""},
		{"America/Chicago", "", "2026-12-03 08:05 CST", "2026-12-03 14:05:00 1m0s", ""},
	} {
		got, notes, err := readTimes(c.zone, c.order, strings.Split(c.cells, ";")...)
		if err != nil || interval(got[0]) != c.first || !noted(notes, c.note) {
			t.Errorf("%+v: got %v with the notes %q, %v", c, got, notes, err)
		}
	}
}

// noted takes an empty want to mean that there are no notes.
func noted(notes []string, want string) bool {
	return want == "" && len(notes) == 0 || want != "" && slices.ContainsFunc(notes, func(note string) bool { return strings.Contains(note, want) })
}

func TestDoubtfulColumnsOfTimes(t *testing.T) {
	for _, c := range []struct {
		order       DateOrder
		cells, want string
	}{
		{"", "1/1/2026;3/12/2026", `3: column "time" has "3/12/2026", whose day may come first or second, and no date like it shows which; name the order with --date-order dmy or --date-order mdy`},
		{"", "2026-12-25;03.12.2026", `3: column "time" has "03.12.2026", whose day may`},
		{"", "25.12.2026;03/12/2026", `3: column "time" has "03/12/2026", whose day may`},
		{"", "25/12/2026;1/1/2026;12/25/2026", `4: column "time" has "12/25/2026", with the month first, but "25/12/2026" on line 2 has the day first`},
		{"", "12/25/2026;25/12/2026", `3: column "time" has "25/12/2026", with the day first, but "12/25/2026" on line 2`},
		{"", "26/12/03;26/12/25", `2: column "time" has "26/12/03", whose year may come first or last; name the order with --date-order dmy, mdy or ymd`},
		{"", "24/01/03;26/12/03", "whose year may come first"},
		{"", "99/12/03", "whose year may come first"},
		{"", "46359;2026-12-03", `2: column "time" has "46359", a bare number, beside "2026-12-03" on line 3`},
		{"", "2026-12-03 14:05 IST", "--timezone"},
		{MonthFirst, "3/12/2026;25/12/2026", `3: column "time" has "25/12/2026", which is not a day in the order mdy`},
		{"ydm", "2026-12-03", "must be dmy, mdy or ymd"},
	} {
		if _, _, err := readTimes("", c.order, strings.Split(c.cells, ";")...); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", c.cells, err, c.want)
		}
	}
}

func TestEveryInstantLiesInItsSpan(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, name := range []string{"UTC", "Europe/Dublin", "America/Sao_Paulo", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"} {
		var instants []time.Time
		for at := time.Date(2016, 1, 1, 12, 0, 0, 0, zone(name)); at.Year() < 2030; at = at.Add(40 * day) {
			if _, change := at.ZoneBounds(); !change.IsZero() {
				instants = append(instants, change.Add(time.Duration(rng.Int64N(int64(4*time.Hour)))-2*time.Hour))
			}
			instants = append(instants, at.Add(time.Duration(rng.Int64N(int64(day)))))
		}
		for layout, longest := range map[string]time.Duration{
			time.RFC3339Nano: time.Millisecond, time.RFC1123Z: time.Second, time.RubyDate: time.Second,
			time.DateTime: time.Hour + time.Second, time.ANSIC: time.Hour + time.Second, "1/2/06 3:04 PM": time.Hour + time.Minute,
			"02.01.06 15:04": time.Hour + time.Minute, time.DateOnly: 25 * time.Hour, "2 January 2006": 25 * time.Hour,
		} {
			var cells []string
			for _, at := range instants {
				cells = append(cells, at.Format(layout))
			}
			got, _, err := readTimes(name, "", cells...)
			if err != nil || len(got) != len(instants) {
				t.Fatalf("%s, %s: got %d events, %v", name, layout, len(got), err)
			}
			for i, e := range got {
				if since := instants[i].Sub(e.At); since < 0 || since >= e.Span || e.Span > longest {
					t.Errorf("%s: %s is %v, but was read as %s", name, cells[i], instants[i].UTC(), interval(e))
				}
			}
		}
	}
}
