package dashboard

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

const quickRefresh = 100 * time.Millisecond

// A tab is headless Chromium, which can reach nothing but loopback.
type tab struct {
	*testing.T
	ctx context.Context
}

// TestInChromium starts one browser, which is slow, for all that needs one.
func TestInChromium(t *testing.T) {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Need(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WSURLReadTimeout(2*time.Minute))
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	defer cancel()
	ctx, cancel = chromedp.NewContext(ctx)
	defer cancel()
	testenv.OK(t, chromedp.Do(ctx))
	for name, test := range map[string]func(tab){
		"live": followsARealRedis, "names": showsAwkwardNamesAsText, "layout": fitsEveryScreen,
		"file": opensASavedReport, "token": staysLiveBehindAToken,
		"decision": drawsEachDecision, "command": selectsTheCommandAsOne,
		"order": listsWhatToDoFirst, "filter": keepsItsFilterInTheAddress, "selection": leavesASelectionAlone,
		"print": printsEverything, "link": keepsItsRun, "breakdown": breaksARunDownOnRequest, "direction": keepsNamesInOrder,
	} {
		t.Run(name, func(t *testing.T) { test(tab{t, ctx}) })
	}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	testenv.OK(b, chromedp.Do(b.ctx, steps...))
}

// eval returns the value of a JavaScript expression as a string.
func (b tab) eval(expression string) string {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	testenv.OK(b, err)
	return value
}

func (b tab) expect(expression, want string) {
	b.Helper()
	if got := b.eval(expression); got != want {
		b.Errorf("%.60q = %q, want %q", expression, got, want)
	}
}

func (b tab) awaitText(selector, want string) {
	b.Helper()
	testenv.Eventually(b, fmt.Sprintf("%s shows %q", selector, want), func() bool {
		// An error means that a navigation is under way.
		text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](fmt.Sprintf("document.querySelector(%q)?.textContent ?? ''", selector)))
		return err == nil && strings.Contains(text, want)
	})
}

func (b tab) serve(h http.Handler) *httptest.Server {
	server := httptest.NewServer(h)
	b.Cleanup(server.Close)
	return server
}

func followsARealRedis(b tab) {
	redis := testenv.RealRedis(b, "--appendonly", "yes", "--appendfsync", "always")
	redis.Kill()
	db, err := store.Open(redis.URL)
	testenv.OK(b, err)
	defer func() { testenv.OK(b, db.Close()) }()
	server := b.serve(newHandler(db, quickRefresh))

	b.do(chromedp.Navigate(server.URL))
	b.awaitText("h1", "Waiting for Redis")
	redis.Start()
	b.awaitText("h1", "No experiments yet")
	run, err := db.Create(b.Context(), tallytest.Conversion("new-checkout").WithDefaults())
	testenv.OK(b, err)
	b.awaitText(".experiments", "new-checkout")
	b.eval(`document.querySelector(".about a").click()`)
	b.awaitText("#answer", "no unit has enrolled")
	b.eval(`document.querySelector(".brand").focus(), window.notReloaded = true`)

	// Every third treated unit converts, and every twentieth unit of either arm.
	enrol := func(batch, from, to int) {
		var list ops.List
		for id := from; id < to; id++ {
			unit := experiment.Identify(run.Salt, strconv.Itoa(id))
			list = list.Enrol(ops.Enrolment{Unit: unit}, time.Now())
			if id%20 == 0 || id%3 == 0 && unit.Arm(0.5) == experiment.Treatment {
				list = list.Track(ops.Event{Key: unit.Key, Metrics: 1}, time.Now().Add(time.Minute))
			}
		}
		_, err := db.Write(b.Context(), run, store.Batch{
			Writer: "test", Sequence: uint64(batch), Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{0.5},
		})
		testenv.OK(b, err)
	}
	enrol(1, 0, 40)
	b.awaitText("#answer", "each arm needs 50 units")
	b.expect(`document.querySelectorAll(".chart .band").length`, "0")
	for batch := 2; batch <= 4; batch++ {
		enrol(batch, 40+(batch-2)*320, 40+(batch-1)*320)
	}
	b.awaitText("#units", "1,000")
	b.awaitText("#action", "ship")
	b.awaitText(".next code", "clipsmt stop new-checkout --serve treatment")
	b.expect(`document.querySelector(".chart .band").getBoundingClientRect().width > 100`, "true")

	redis.Kill()
	b.awaitText("[role=alert]", "These are the last results")
	b.awaitText("#status", "Not current")
	b.awaitText("#units", "1,000")
	redis.Start()
	b.awaitText("#status", "Live")
	b.expect(`[window.notReloaded, document.activeElement.className, document.querySelector("[role=alert]")]`, "true,brand,")

	// Count the page's timers, to know that it has had its chances to update.
	b.eval(`document.getElementById("pause").click(), window.turns = 0, window.wait = setTimeout,
		window.setTimeout = (f, ms) => (turns++, wait(f, ms))`)
	_, err = db.Pause(b.Context(), "new-checkout")
	testenv.OK(b, err)
	b.eval("turns = 0")
	testenv.Eventually(b, "five turns pass", func() bool { return b.eval("turns >= 5") == "true" })
	b.expect(`document.querySelector(".state").textContent`, "running")
	b.eval(`document.getElementById("pause").click()`)
	b.awaitText(".state", "paused")

	server.Close()
	b.awaitText("#status", "Dashboard unreachable")
}

// awkward returns a decided run that has the name wherever a user's words can go.
func awkward(name string) experiment.Tally {
	t := tallytest.Checkout(4000)
	spec := &t.Run.Spec
	spec.Horizon, spec.Metrics[0].Window, spec.Metrics[1].Window = 8000, experiment.Duration(time.Hour), experiment.Duration(time.Hour)
	spec.Treatment, spec.Unit = experiment.String(name), name
	spec.Flag, spec.Metrics[0].Name, spec.Metrics[2].Name, spec.Segments.Values[0], spec.Covariate.Attribute, t.Audit[0].Detail = name, name, name, name, name, name
	return t
}

func showsAwkwardNamesAsText(b tab) {
	// One name made of them all meets every hazard in a single page load.
	name := strings.Join(tallytest.AwkwardNames, " ")
	server := b.serve(newHandler(sourceOf(awkward("tame"), awkward(name)), quickRefresh))
	const shape = `[...document.querySelectorAll("*")].map(e => e.tagName + e.attributes.length)`
	b.do(chromedp.Navigate(server.URL + pageOf("tame")))
	tame := b.eval(shape)

	b.do(chromedp.Navigate(server.URL))
	b.eval(`document.querySelector(".about a").click()`)
	b.awaitText("h1", display.Plain(name))
	b.awaitText(".part th", display.Plain(name))
	for _, selector := range []string{".audit", "#answer", ".checks", "#setup", "#evidence h2", "#by-date"} {
		b.awaitText(selector, display.Plain(name))
	}
	b.expect(shape, tame)

	// Should markup ever get through, the policy is a second line of defence.
	b.eval(`document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"}))`)
	b.expect("window.ran", "undefined")

	// An update leaves an open panel open.
	b.eval(`document.querySelector("details").open = true, document.getElementById("units").textContent = "old"`)
	b.awaitText("#units", "4,000")
	b.expect(`document.querySelector("details").open`, "true")
}

func drawsEachDecision(b tab) {
	server := b.serve(New(sourceOf(everyDecision()...)))
	const (
		anyGreen = `[...document.querySelectorAll("body *")].map(e => getComputedStyle(e)).some(s =>
			[s.color, s.fill, s.stroke].some(c => c == "rgb(8, 112, 79)" || c == "rgb(79, 209, 161)"))`
		largest = `[...document.querySelectorAll("main *")].reduce((a, b) =>
			parseFloat(getComputedStyle(b).fontSize) > parseFloat(getComputedStyle(a).fontSize) ? b : a).id`
		zonesAtTheEnd = `[...document.querySelectorAll(".zone")].filter(z => {
			const line = document.querySelector("#evidence .line").points;
			return z.querySelector("polygon").isPointInFill(line[line.length - 1]);
		}).map(z => z.classList[1])`
	)
	for flag, zone := range map[string]string{"wait": "", "ship": "better", "review": "better", "no_gain": "hopeless", "revert": "worse"} {
		b.do(chromedp.Navigate(server.URL + pageOf(flag)))
		b.awaitText("h1", flag)
		b.expect(anyGreen, strconv.FormatBool(flag == "ship"))
		b.expect(largest, "action")
		b.expect(zonesAtTheEnd, zone)
		// The bar is as full as the path is long.
		b.expect(`Math.abs(100*document.querySelector("progress").position - parseFloat(document.querySelector("#evidence .end").getAttribute("cx"))) < 0.01`, "true")
		b.expect(`document.querySelector(".column").getBoundingClientRect().height > 20`, "true")
	}
}

func selectsTheCommandAsOne(b tab) {
	server := b.serve(New(sourceOf(tallytest.Planned(36000))))
	for _, page := range []string{"/", pageOf("one-click")} {
		b.do(chromedp.Navigate(server.URL + page))
		at, err := chromedp.Run(b.ctx, chromedp.Evaluate[point](`(code => (code.scrollIntoView({block: "center"}), code.getBoundingClientRect().toJSON()))(document.querySelector(".next code"))`))
		testenv.OK(b, err)
		b.do(chromedp.MouseClickXY(at.X+20, at.Y+15))
		b.expect("getSelection()", "clipsmt stop one-click --serve treatment")
	}
}

// save returns the address of a run's HTML file.
func (b tab) save(t experiment.Tally) string {
	var page strings.Builder
	testenv.OK(b, WriteHTML(&page, t, nil))
	path := filepath.Join(b.TempDir(), "report.html")
	testenv.OK(b, os.WriteFile(path, []byte(page.String()), 0o644))
	return "file://" + path
}

func opensASavedReport(b tab) {
	b.do(chromedp.Navigate(b.save(tallytest.Planned(36000))))
	b.awaitText("#action", "ship")
	b.awaitText("#evidence", "hopeless")
	b.expect(`[document.styleSheets.length, document.scripts.length, document.links.length, performance.getEntriesByType("resource").length]`, "1,0,0,0")
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func staysLiveBehindAToken(b tab) {
	ctx, stop := context.WithCancel(b.Context())
	out, done := make(lines, 1), make(chan error, 1)
	go func() {
		done <- listen.Serve(ctx, listen.Config{Addr: "127.0.0.1:0", Token: "s3cret", Out: out, Log: io.Discard}, newHandler(sourceOf(rates("a", 10, 0, 0)), quickRefresh))
		close(out)
	}()
	defer func() {
		stop()
		testenv.OK(b, <-done)
	}()
	_, addr, _ := strings.Cut(strings.TrimSpace(<-out), "http://")
	b.do(chromedp.Navigate("http://anyone:s3cret@" + addr + pageOf("a")))
	b.eval(`document.getElementById("units").textContent = "old"`)
	b.awaitText("#units", "10")
	b.expect("location.search", "?flag=a&run=1&started=1772442000")
}
