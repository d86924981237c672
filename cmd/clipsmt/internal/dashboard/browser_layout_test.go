package dashboard

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/chromedp/cdproto/emulation"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

var screenshots = flag.String("screenshots", "", "save pictures and a PDF of each layout in this `folder`")

// collidingLabels lists the labels that overlap another of the same plot.
const collidingLabels = `[...document.querySelectorAll("svg text")].filter(a => [...a.parentNode.querySelectorAll("text")].some(b => {
	const p = a.getBoundingClientRect(), q = b.getBoundingClientRect();
	return a != b && p.left < q.right && q.left < p.right && p.top < q.bottom && q.top < p.bottom;
})).map(a => document.title + " at " + innerWidth + ": " + a.textContent)`

// brokenNumbers lists the numbers that are set on more than one line.
const brokenNumbers = `(walker => {
	const broken = [];
	for (let node; node = walker.nextNode();) for (const match of node.data.matchAll(/\d[\d,.]*\d/g)) {
		const range = new Range();
		range.setStart(node, match.index), range.setEnd(node, match.index + match[0].length);
		if (new Set([...range.getClientRects()].map(r => r.top)).size > 1) broken.push(document.title + " at " + innerWidth + ": " + match[0]);
	}
	return broken;
})(document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT))`

func fitsEveryScreen(b tab) {
	young := planned("young", 30000, 0.075, 1, func(s *experiment.Spec) { s.MinDuration = experiment.Duration(28 * day) })
	long := strings.Repeat("W", 200)
	odd := b.serve(New(sourceOf(awkward(long), young, safe("overdue", 70000, 0.048, 1, lasting(45*day)), renamed(tallytest.Prices(9000), long)))).URL
	usual := b.serve(New(morning())).URL
	db, err := store.Open("redis://" + testenv.FreeAddr(b))
	testenv.OK(b, err)
	defer func() { testenv.OK(b, db.Close()) }()
	defer b.do(chromedp.EmulateReset())

	pages := map[string]string{
		"list": usual, "odd-list": odd, "replaced": usual + pageOf("restarted") + "&run=1", "empty": b.serve(New(sourceOf())).URL, "down": b.serve(New(db)).URL,
		"long": odd + pageOf(long), "young": odd + pageOf("young"), "overdue": odd + pageOf("overdue"), "renamed": odd + pageOf("renamed"),
	}
	for flag := range everyKind().runs {
		pages[flag] = usual + pageOf(flag)
	}
	for name, url := range pages {
		b.do(chromedp.Navigate(url))
		b.checkLayout(name)
	}
}

func (b tab) checkLayout(name string) {
	b.Helper()
	const light, dark = "rgb(245, 246, 248)", "rgb(15, 18, 24)"
	if *screenshots != "" {
		testenv.OK(b, os.WriteFile(filepath.Join(*screenshots, name+".pdf"), b.print(), 0o644))
	}
	for _, screen := range []struct {
		width              int64
		scheme, background string
	}{{1280, "light", light}, {1280, "dark", dark}, {1100, "light", light}, {320, "light", light}, {320, "dark", dark}} {
		b.do(chromedp.EmulateViewport(screen.width, 700))
		b.emulate("", screen.scheme)
		b.expect("getComputedStyle(document.body).backgroundColor", screen.background)
		if *screenshots != "" {
			b.showPanels(false)
			png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			testenv.OK(b, err)
			testenv.OK(b, os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%d-%s.png", name, screen.width, screen.scheme)), png, 0o644))
		}
		b.showPanels(true)
		if b.eval("document.documentElement.scrollWidth <= document.documentElement.clientWidth") != "true" {
			b.Errorf("%s scrolls sideways at %d pixels", name, screen.width)
		}
		b.expect(collidingLabels, "")
		if !strings.Contains(b.eval("document.body.textContent"), "WWW") { // such a name may break anywhere, and takes its digits along
			b.expect(brokenNumbers, "")
		}
	}
}

func (b tab) showPanels(open bool) {
	b.eval(fmt.Sprintf(`document.querySelectorAll("details").forEach(d => d.open = %t)`, open))
}

// print returns the page as a PDF on A4.
func (b tab) print() []byte {
	b.Helper()
	pdf, err := chromedp.Call(b.ctx, cdppage.PrintToPDF, cdppage.PrintToPDFParams{PaperWidth: 8.27, PaperHeight: 11.69})
	testenv.OK(b, err)
	return pdf.Data
}

// unseen lists the words of a page that are not shown, apart from its controls.
const unseen = `[...document.querySelectorAll("main :is(p, li, td, dd, h2, h3, svg)")].filter(e =>
	!e.checkVisibility() && !e.closest(".offers, #filter") && e.textContent).map(e => e.textContent.slice(0, 30))`

func printsEverything(b tab) {
	url := b.serve(New(morning())).URL
	defer b.emulate("", "light")
	for page, mostSheets := range map[string]int{url + pageOf("wide"): 3, b.save(wide("wide")): 3, url + pageOf("ramping"): 2, url: 3} {
		b.do(chromedp.Navigate(page))
		if b.emulate("screen", "dark"); b.eval(unseen) == "" {
			b.Errorf("%s has no closed panel to test", page)
		}
		b.emulate("print", "dark")
		b.expect(unseen, "")
		b.expect(`[getComputedStyle(document.body).color, document.getElementById("pause")?.checkVisibility() ?? false]`, "rgb(26, 31, 43),false")
		if sheets := bytes.Count(b.print(), []byte("/Type /Page\n")); sheets < 2 || sheets > mostSheets {
			b.Errorf("%s takes %d sheets, want 2 to %d", page, sheets, mostSheets)
		}
	}
}

func (b tab) emulate(media, scheme string) {
	b.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Media: media, Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	testenv.OK(b, err)
}

// Left to itself, a browser would set the counts that follow an Arabic name to the left of it.
func keepsNamesInOrder(b tab) {
	b.do(chromedp.Navigate(b.serve(New(sourceOf(huge("a")))).URL + pageOf("a")))
	b.expect(`(name => {
		name.parentNode.style.whiteSpace = "nowrap";
		const after = new Range();
		after.setStart(name.nextSibling, 2), after.setEnd(name.nextSibling, 8);
		return [after, after.getBoundingClientRect().left >= name.getBoundingClientRect().right];
	})(document.querySelector("#answer bdi"))`, "32,768,true")
}
