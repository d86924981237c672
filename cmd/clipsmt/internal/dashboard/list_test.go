package dashboard

import (
	"regexp"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/store"
)

var rowLink = regexp.MustCompile(`<h3><a href="[^"]*">(.*?)</a>`)

func TestTheAddressFiltersTheList(t *testing.T) {
	run := func(flag, owner, description string, tags ...string) experiment.Tally {
		t := rates(flag, 10, 0, 0)
		t.Run.Spec.Owner, t.Run.Spec.Description, t.Run.Spec.Tags = owner, description, tags
		return t
	}
	h := New(sourceOf(run("a", "Payments", "A shorter form", "web", "checkout"), run("b", "payments", "", "ios"), run("c", "growth", "", "web"), run("d", "", "")))
	for query, want := range map[string]string{
		"": "a b c d", "q=&owner=&tag=": "a b c d", "q=FORM+short": "a", "q=growth": "c", "q=running": "a b c d", "q=nothing": "",
		"owner=PAYMENTS": "a b", "owner=payments&owner=growth": "a b c", "tag=web": "a c", "tag=web&tag=checkout": "a", "owner=growth&tag=ios": "",
	} {
		_, page := request(h, "GET", "/?"+query)
		var got []string
		for _, match := range rowLink.FindAllStringSubmatch(page, -1) {
			got = append(got, match[1])
		}
		if strings.Join(got, " ") != want || strings.Contains(page, " of 4 match") == (len(got) == 4) {
			t.Errorf("%s lists %q, want %q", query, got, want)
		}
	}
	_, page := request(h, "GET", "/?owner=PAYMENTS&tag=gone")
	has(t, page, `<option value="growth">growth</option><option value="Payments" selected>Payments</option></select>`, `<option value="gone" selected>`)
}

func TestLostRunsAreNeverHidden(t *testing.T) {
	source := sourceOf(rates("begun-again", 10, 0, 0))
	source.runs["gone"] = nil
	for _, flag := range []string{"gone", "begun-again"} {
		source.lost[flag] = []store.Trace{{Run: experiment.Run{Spec: experiment.Spec{Flag: flag}, Number: 3}}}
	}
	h := New(source)
	for _, target := range []string{"/", "/?owner=payments"} {
		_, page := request(h, "GET", target)
		has(t, page, "2 need a person", "clipsmt abandon gone", "clipsmt abandon begun-again")
	}
	for flag := range source.lost {
		_, page := request(h, "GET", pageOf(flag))
		has(t, page, flag+", run 3.</strong> Redis has lost this run")
	}
	wantJSON(t, h, "GET /v1/experiments", 200, `{"flag":"gone","error":"Redis has lost run 3`)
}

func TestAHarmfulTreatmentThatIsStillServedComesFirst(t *testing.T) {
	spec := tallytest.Prices(0).Run.Spec
	prices := tallytest.Simulate(spec, 9000, 1, func(u tallytest.Unit) []float64 {
		u.Treated = u.Arm == 3
		return []float64{20 * u.Chance(0.3, 0.3), u.Chance(0.01, 0.2)}
	})
	_, page := request(New(sourceOf(prices, planned("a", 36000, 0.06, 1))), "GET", "/")
	has(t, part(page, "<li ", "</li>"), ">drop one</p>", "clipsmt drop price p49")
}
