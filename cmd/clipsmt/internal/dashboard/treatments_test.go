package dashboard

import (
	"html"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

// renamed puts text before the name of each treatment, which keeps their order.
func renamed(t experiment.Tally, text string) experiment.Tally {
	spec, before := &t.Run.Spec, t.Run.Spec.Treatments
	spec.Flag, spec.Treatments = "renamed", map[string]experiment.Value{}
	for name, value := range before {
		spec.Treatments[text+name] = value
	}
	t.Run.Drops[0].Treatment = text + t.Run.Drops[0].Treatment
	return t
}

func TestSeveralTreatmentsAreSideBySide(t *testing.T) {
	tally := tallytest.Prices(45000)
	tally.Run.Spec.TreatmentCost = 2
	page, row := shown(tally)
	has(t, row, ">ship p24<")
	has(t, page, `id="action">ship p24<`, "Effect of p24 on revenue", "for a treated unit", "than a test with equal arms")
	has(t, part(page, "<h2>complaints", "</table>"), `"row">p24 <small>at the decision`, `"row">p29 <small>windows closed`, `"row">p49`)
	has(t, part(page, `id="treatments"`, "</section>"), `"row">p24<`, `"row">p29<`, `"row">p49<`, `"state">dropped <time>2026-03-12</time> 19:00<progress max="100" value="33.33"`, `"gap to p24">leader<`, "by an operator")
	lacks(t, page, "50/50")

	page, _ = shown(tallytest.Planned(1000))
	lacks(t, page, "treatments", "Spend")
}

func TestTheLeadersBoundariesHaveItsShareOfAlpha(t *testing.T) {
	several := report.Build(tallytest.Prices(300))
	one := several
	one.Comparisons, one.Alpha = nil, several.Alpha/3
	for i, zone := range evidenceChart(several, nil).Zones {
		if want := evidenceChart(one, nil).Zones[i]; zone != want {
			t.Errorf("got %v, want %v", zone, want)
		}
	}
}

func TestTreatmentsNamesStayText(t *testing.T) {
	name := strings.Join(tallytest.AwkwardNames, " ")
	tally := stop(renamed(tallytest.Prices(45000), name), experiment.Serve(name+"p24"))
	var file strings.Builder
	if err := WriteHTML(&file, tally, nil); err != nil {
		t.Fatal(err)
	}
	list := httptest.NewRecorder()
	New(sourceOf(tally)).ServeHTTP(list, httptest.NewRequestWithContext(t.Context(), "GET", "/", nil))
	has(t, html.UnescapeString(list.Body.String()), "serves "+display.Plain(name)+"p24")
	lacks(t, file.String()+list.Body.String(), "<script>alert", "<img", "\x1b", "\u202e")
	has(t, html.UnescapeString(file.String()), "shipped "+display.Plain(name)+"p24<", ">"+display.Plain(name)+"p49<")
}
