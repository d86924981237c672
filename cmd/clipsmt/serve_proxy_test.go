//go:build unix

package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// startNginx serves a site with the locations, and returns its ports for plain HTTP and for HTTP/2.
func startNginx(t *testing.T, locations string) (plain, secure string) {
	dir, cert := t.TempDir(), testenv.NewCertificate(t)
	plain, secure = testenv.FreeAddr(t), testenv.FreeAddr(t)
	config := "daemon off; master_process off; pid pid; error_log stderr; events {}\nhttp { access_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "scgi", "uwsgi"} {
		config += kind + "_temp_path temp;\n"
	}
	config += fmt.Sprintf("server { listen %s; listen %s ssl http2; ssl_certificate %s; ssl_certificate_key %s;\n", plain, secure, cert.Cert, cert.Key) +
		"location = / { default_type text/html; add_header Set-Cookie session=1; return 200 shop; }\n" + locations + "}}"
	testenv.OK(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	nginx := exec.CommandContext(t.Context(), testenv.Need(t, "nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	nginx.Stderr = t.Output()
	testenv.OK(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() })
	testenv.Eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", plain)
		return err == nil && conn.Close() == nil
	})
	return testenv.Port(plain), testenv.Port(secure)
}

// visit does what tabs of a site do, and they share one limit on connections. It
// evaluates, opens a stream for each tab, and evaluates again.
const visit = `(async (tabs, patience) => {
	const ask = () => fetch('/ofrep/v1/evaluate/flags', {method: 'POST', body: '{}'});
	const first = await ask();
	if (!first.ok) return String(first.status);
	const address = (await first.json()).eventStreams[0].endpoint.requestUri;
	await Promise.all(Array.from({length: tabs}, () => new Promise(told => {
		new EventSource(address).onmessage = e => JSON.parse(e.data).type === 'refetchEvaluation' && told();
	})));
	return Promise.race([ask().then(r => String(r.status)), new Promise(late => setTimeout(late, patience, 'hangs'))]);
})(%d, %d).then(result => { window.result = result }, e => { window.result = String(e) }), ''`

func TestTheManualsProxyServesABrowser(t *testing.T) {
	testenv.Need(t, "nginx")
	// A browser sends no Sec-Fetch-Site to a plain HTTP site that has a name, so the site needs one.
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Need(t, "chromium")), chromedp.DisableGPU, chromedp.IgnoreCertErrors,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP shop.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WSURLReadTimeout(2*time.Minute))...)
	defer cancel()
	ctx, cancel = chromedp.NewContext(ctx)
	defer cancel()
	testenv.OK(t, chromedp.Do(ctx))

	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := r.Cookie("session"); err != nil {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer backend.Close()
	page, err := os.ReadFile("../../docs/serve.md")
	testenv.OK(t, err)
	_, locations, _ := strings.Cut(string(page), "```nginx\n")
	locations, _, _ = strings.Cut(locations, "```")

	for name, c := range map[string]struct {
		without       string
		secure        bool
		tabs, streams int
		want          string
	}{
		"HTTP2":                  {secure: true, tabs: 7, streams: 7, want: "200"},
		"HTTP1":                  {tabs: 7, want: "200"},
		"HTTP1 without Host":     {without: `proxy_set_header Host .*`, want: "403"},
		"HTTP1 with its streams": {without: `return 200 .*`, tabs: 6, streams: 6, want: "hangs"},
	} {
		t.Run(name, func(t *testing.T) {
			_, url := startServe(t, testenv.Redis(t))
			text := strings.NewReplacer("http://127.0.0.1:8016", url, "http://127.0.0.1:3000", backend.URL, "YOUR_TOKEN", serveToken).Replace(locations)
			plain, secure := startNginx(t, regexp.MustCompile(c.without).ReplaceAllString(text, ""))
			if got := askServe(t, "POST", "http://127.0.0.1:"+plain+bulkPath, "", "{}"); !strings.HasPrefix(got, "401 ") {
				t.Errorf("with no session: %s", got)
			}
			site, patience := "http://shop.test:"+plain, 50_000
			if c.secure {
				site = "https://shop.test:" + secure
			}
			if c.want == "hangs" {
				patience = 1000
			}
			eval := func(script string) string {
				value, err := chromedp.Run(ctx, chromedp.Evaluate[string](script))
				testenv.OK(t, err)
				return value
			}
			testenv.OK(t, chromedp.Do(ctx, chromedp.Navigate(site)))
			eval(fmt.Sprintf(visit, c.tabs, patience))
			var got string
			testenv.Eventually(t, "the visit ends", func() bool {
				got = eval("window.result ?? ''")
				return got != ""
			})
			if metrics := askServe(t, "GET", url+"/metrics", serveToken, ""); got != c.want || !strings.Contains(metrics, fmt.Sprintf("\nclipsmt_event_streams %d\n", c.streams)) {
				t.Errorf("got %s, want %s with %d streams open", got, c.want, c.streams)
			}
		})
	}
}
