package dashboard

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/report"
)

// An address is that of a run's page. It has the run's number, so that a link does not move on to a later
// run, and its start, since an experiment that is deleted and applied again counts its runs from 1 again.
type address struct {
	flag    string
	run     int
	started string
	// by asks for a breakdown.
	by string
}

func addressOf(r report.Report) address {
	return address{flag: r.Flag, run: r.Run, started: strconv.FormatInt(r.StartedAt.Unix(), 10)}
}

func (a address) String() string {
	text := "?flag=" + url.QueryEscape(a.flag)
	if a.run > 0 {
		text += "&run=" + strconv.Itoa(a.run)
	}
	if a.started != "" {
		text += "&started=" + url.QueryEscape(a.started)
	}
	if a.by != "" {
		text += "&by=" + url.QueryEscape(a.by)
	}
	return text
}

// OfRun returns the address of another run of the same flag.
func (a address) OfRun(number int) address { return address{flag: a.flag, run: number} }

// filterOf reads the list's address. A form that is sent with no choice has empty values.
func filterOf(query url.Values) agenda.Filter {
	given := func(key string) []string {
		return slices.DeleteFunc(query[key], func(value string) bool { return strings.TrimSpace(value) == "" })
	}
	return agenda.Filter{Search: query.Get("q"), Owners: given("owner"), Tags: given("tag")}
}
