package dashboard

import (
	"context"
	"fmt"
	"iter"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// listed gives the flags in a part of the list, as they lie from the top down.
func listed(section string) string {
	return fmt.Sprintf(`[...document.querySelectorAll("%s .about a")].sort((a, b) => a.getBoundingClientRect().top - b.getBoundingClientRect().top).map(a => a.textContent).join(" ")`, section)
}

func (b tab) await(expression, want string) {
	b.Helper()
	testenv.Eventually(b, fmt.Sprintf("%s is %q", expression, want), func() bool { return b.eval(expression) == want })
}

func listsWhatToDoFirst(b tab) {
	b.do(chromedp.Navigate(b.serve(New(everyKind())).URL))
	const needs, running, done = "lost crashed huge revert month new-checkout no_gain price review ship uneven wide paused spoiled too-rare",
		"collecting ramping restarted safe wait", "shipped reverted undecided"
	b.expect(listed("main"), needs+" "+running+" "+done)
	b.expect(listed("#running"), running)
	b.expect(`[...document.querySelectorAll(".counts a")].map(a => a.textContent)`, "15 need a person,5 running,3 done")
	b.expect(`[...document.querySelectorAll("#needs li")].every(li => li.querySelector(".why p").textContent && li.querySelector(".next"))`, "true")
	b.expect(`[...document.querySelectorAll("#needs .status")].slice(-3).map(p => p.textContent)`, "paused,needs a fix,waits in vain")
}

func keepsItsFilterInTheAddress(b tab) {
	b.do(chromedp.Navigate(b.serve(newHandler(morning(), quickRefresh)).URL))
	b.do(chromedp.SendKeys(chromedp.CSS("[name=q]"), "ranking-1"))
	b.await(listed("main"), "ranking-1 ranking-10 ranking-13 ranking-16")
	b.eval(`(menu => (menu.value = "payments", menu.dispatchEvent(new Event("input", {bubbles: true}))))(document.querySelector("[name=owner]"))`)
	b.await(listed("main"), "ranking-1")
	b.expect(`[location.search, document.activeElement.name, document.activeElement.value]`, "?q=ranking-1&owner=payments,q,ranking-1")

	b.do(chromedp.Navigate(b.eval("location.href")))
	b.expect(listed("main"), "ranking-1")
	b.expect(`[...new FormData(document.getElementById("filter")).values()]`, "ranking-1,payments,")
}

// A shop is a real Redis with runs whose units have a country.
type shop struct {
	*store.Store
	t     testing.TB
	scans atomic.Int64
}

func newShop(t testing.TB, url string) *shop {
	db, err := store.Open(url)
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, db.Close()) })
	return &shop{Store: db, t: t}
}

func (s *shop) Records(ctx context.Context, run experiment.Run) iter.Seq2[store.Record, error] {
	s.scans.Add(1)
	return s.Store.Records(ctx, run)
}

func (s *shop) start(flag string) experiment.Run {
	spec := tallytest.Conversion(flag)
	spec.Segments = &experiment.Segments{Attribute: "country", Values: []string{"DE"}}
	run, err := s.Create(s.t.Context(), spec.WithDefaults())
	testenv.OK(s.t, err)
	return run
}

// enrol adds units, half of them in DE. A fifth of them convert, and all the treated ones in DE.
func (s *shop) enrol(run experiment.Run, from, to int) {
	var list ops.List
	for id := from; id < to; id++ {
		unit := experiment.Identify(run.Salt, strconv.Itoa(id))
		list = list.Enrol(ops.Enrolment{Unit: unit, Segment: id % 2}, time.Now())
		if id%5 == 0 || id%2 == 0 && unit.Arm(0.5) == experiment.Treatment {
			list = list.Track(ops.Event{Key: unit.Key, Metrics: 1}, time.Now().Add(time.Minute))
		}
	}
	_, err := s.Write(s.t.Context(), run, store.Batch{Writer: "w", Sequence: uint64(to), Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{0.5, 0.5}})
	testenv.OK(s.t, err)
}

func leavesASelectionAlone(b tab) {
	db := newShop(b, testenv.RealRedis(b).URL)
	run := db.start("b")
	db.enrol(run, 0, 10)
	url := b.serve(newHandler(db, quickRefresh)).URL

	// The selected words are out of date, but the rest of the page goes on.
	b.do(chromedp.Navigate(url + pageOf("b")))
	selected := b.eval(`(getSelection().setBaseAndExtent(document.querySelector("h1").firstChild, 0, document.getElementById("answer").firstChild, 40), getSelection())`)
	db.enrol(run, 10, 1000)
	b.awaitText("#units", "1,000")
	b.awaitText("#status", "Live, except the selection")
	b.expect("getSelection()", selected)
	b.eval("getSelection().removeAllRanges()")
	b.awaitText("#action", "ship")
	b.await(`document.getElementById("status").textContent`, "Live")

	// A reason in the list stays selected while rows come and go above it.
	b.do(chromedp.Navigate(url))
	selected = b.eval(`(getSelection().selectAllChildren(document.querySelector(".why p")), getSelection())`)
	has(b.T, selected, "The treatment raises conversion")
	db.enrol(db.start("a"), 0, 1000)
	db.enrol(run, 1000, 2000)
	b.await(listed("#needs"), "a b")
	b.awaitText("#needs li:last-child .size", "2,000")
	testenv.OK(b, db.Delete(b.Context(), "a"))
	b.await(listed("main"), "b")
	b.expect("getSelection()", selected)

	// If its own row moves, the selected one says that it is out of date.
	_, err := db.Stop(b.Context(), "b", experiment.ServeTreatment)
	testenv.OK(b, err)
	b.await(listed("#done"), "b")
	b.expect(`[getSelection(), document.querySelector(".stale .status").textContent]`, selected+",ship")
	b.eval("getSelection().removeAllRanges()")
	b.await(listed("main"), "b")
}

func keepsItsRun(b tab) {
	db := newShop(b, testenv.RealRedis(b).URL)
	run := db.start("a")
	db.enrol(run, 0, 10)
	b.do(chromedp.Navigate(b.serve(newHandler(db, quickRefresh)).URL + pageOf("a")))
	copied := b.eval("location.href")
	_, err := db.Restart(b.Context(), run.Spec)
	testenv.OK(b, err)
	for range 2 {
		b.awaitText("#replaced", "A later run has replaced this one.")
		b.expect(`document.getElementById("units").textContent`, "10")
		b.do(chromedp.Navigate(copied))
	}
	b.eval(`document.querySelector("#replaced a").click()`)
	b.awaitText("#title", "Run 2 began")
}

func breaksARunDownOnRequest(b tab) {
	db := newShop(b, testenv.RealRedis(b).URL)
	run := db.start("a")
	db.enrol(run, 0, 1000)
	url := b.serve(newHandler(db, quickRefresh)).URL + pageOf("a")
	b.do(chromedp.Navigate(url))
	if n := db.scans.Load(); n != 0 {
		b.Errorf("%d scans before any was asked for", n)
	}
	b.eval(`document.querySelector("#breakdown a").click()`)
	b.awaitText("#breakdown", "The effect differs by country")
	b.expect(`[...document.querySelectorAll("#breakdown tbody tr")].slice(0, 2).map(tr => tr.cells[0].textContent + " is " + tr.classList[0])`, "Overall is better,DE is better")
	before := b.eval(`document.getElementById("breakdown").textContent`)
	has(b.T, before, "exploratory", "other")

	db.enrol(run, 1000, 1500)
	b.awaitText("#units", "1,500")
	b.expect(`document.getElementById("breakdown").textContent`, before)
	b.do(chromedp.Navigate(url + "&by=country"))
	if n := db.scans.Load(); n != 1 {
		b.Errorf("%d scans, want 1", n)
	}
	defer b.do(chromedp.EmulateReset())
	b.checkLayout("breakdown")

	b.do(chromedp.Navigate(url + "&by=plan"))
	b.awaitText("#breakdown", `the run keeps no attribute named "plan"`)
}
