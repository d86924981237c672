package ofrepserver

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// throughMock starts a server whose upstream sends text as it is, valid HTTP or not.
func throughMock(t *testing.T, path, headers string, text func() string) (fixture, *app.Log) {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer func() { _ = conn.Close() }()
		fmt.Fprint(conn, text())
	}))
	t.Cleanup(service.Close)
	log := new(app.Log)
	source, err := Upstream(service.URL+path, headers, time.Minute, slog.New(slog.NewTextHandler(log, nil)))
	testenv.OK(t, err)
	source.(*upstream).logged.Every = 1
	return start(t, source, provider.Options{}), log
}

func response(status int, header, body string) string {
	return fmt.Sprintf("HTTP/1.1 %d X\r\nConnection: close\r\nContent-Length: %d\r\n%s\r\n%s", status, len(body), header, body)
}

func TestNoSecretOfTheUpstreamReachesAClientOrTheLog(t *testing.T) {
	// Every spelling of the key has its core.
	const core, key = "hunter2", "hunter2+/hunter2="
	for name, header := range map[string]string{
		"key":    "X-API-Key: " + key,
		"bearer": "Authorization: Bearer " + key,
		"basic":  "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+key)),
	} {
		t.Run(name, func(t *testing.T) {
			said := make(chan string, 1)
			f, log := throughMock(t, "", header, func() string { return <-said })
			for _, spelling := range []string{key, url.QueryEscape(key), strings.ReplaceAll(key, "/", `\/`)} {
				plain := strings.ReplaceAll(spelling, `\`, "")
				both := func(flag string) string { return `{"flags": [{"key": "f", ` + flag + `}], ` + flag + "}" }
				for _, c := range []struct {
					status       int
					header, body string
				}{
					{200, "", both(`"value": 1, "eventStreams": [{"type": "sse", "url": "https://flags.example/s?apiKey=KEY"}]`)},
					{200, "", both(`"value": 1, "eventStreams": [{"type": "sse", "url": "https://flags.example/s?signed=` + core + `"}]`)},
					{200, "", both(`"value": 1, "eventStreams": [{"type": "ws", "endpoint": {"requestUri": "/s?apiKey=KEY"}, "auth": "KEY"}]`)},
					{200, "", both(`"value": 1, "metadata": {"caller": "KEY", "KEY": 1, "deep": [{"a": "by KEY"}]}, "self": "KEY"`)},
					{200, "", both(`"value": {"link": ["/s?apiKey=KEY"]}`)},
					{200, "", both(`"value": 1, "variant": "KEY"`)},
					{200, "", both(`"value": 1, "reason": "KEY"`)},
					{200, "", both(`"errorCode": "GENERAL", "errorDetails": "KEY may not"`)},
					{200, "", `{"flags": [{"key": "KEY", "value": 1}], "metadata": "KEY"}`},
					{200, "Set-Cookie: a=KEY\r\nETag: KEY\r\n", both(`"value": 1`)},
					{400, "", `{"errorCode": "KEY"}`},
					{400, "", `{"errorCode": "GENERAL", "errorDetails": "KEY may not", "metadata": {"caller": "KEY"}}`},
					{404, "", `{"errorCode": "FLAG_NOT_FOUND", "errorDetails": "not at https://flags.example/f?signed=` + core + `"}`},
					{401, "WWW-Authenticate: KEY\r\n", "KEY is wrong"},
					{429, "Retry-After: KEY\r\n", "KEY"},
					{302, "Location: /login?apiKey=KEY\r\n", ""},
					{302, "Location: ://KEY\r\n", ""},
					{200, "a broken header for KEY\r\n", ""},
				} {
					for _, path := range []string{evaluatePath, evaluatePath + "/f"} {
						said <- response(c.status, strings.ReplaceAll(c.header, "KEY", plain), strings.ReplaceAll(c.body, "KEY", spelling))
						w := f.post(path, unit("u"))
						if got := fmt.Sprint(w.Header(), w.Body); strings.Contains(got, core) {
							t.Errorf("%s, when the upstream said %v:\n%s", path, c, got)
						}
					}
				}
			}
			if strings.Contains(log.String()+f.metrics(), core) || !strings.Contains(log.String(), "repeats this server's credentials") || !strings.Contains(log.String(), "a broken header for [hidden]") {
				t.Errorf("the log or the metrics have the key, or the log lacks a cause:\n%s", log)
			}
		})
	}
}

func TestOnlySecretsAreHidden(t *testing.T) {
	const inPath, unnamed = "0123456789abcdefghijk", "lmnopqrstuvwxyz0123456"
	said := make(chan string, 1)
	f, _ := throughMock(t, "/v2/"+inPath, "X-API-Key: test\nX-Team: shop\nX-Project-Key: production\nX-Vendor: "+unnamed+
		"\nFlagd-Selector: flagSetId=a-long-name-for-a-set\nCookie: id=biscuit; b=crumbs", func() string { return <-said })
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, `{"value": "test in production", "metadata": {"team": "shop", "docs": "https://flags.example/f", "set": "flagSetId=a-long-name-for-a-set", "by": "test"}}`,
			`200 {"key":"f","value":"test in production","metadata":{"docs":"https://flags.example/f","set":"flagSetId=a-long-name-for-a-set","team":"shop"}}`},
		{400, `{"errorCode": "GENERAL", "errorDetails": "shop: test, biscuit, ` + unnamed + ` at /v2/` + inPath + `"}`,
			`400 {"key":"f","errorCode":"GENERAL","errorDetails":"shop: [hidden], [hidden], [hidden] at /v2/[hidden]"}`},
	} {
		said <- response(c.status, "", c.body)
		f.expect(evaluatePath+"/f", "", c.want)
	}
}
