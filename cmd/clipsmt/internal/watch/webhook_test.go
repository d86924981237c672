package watch

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/receiver"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestAFailureNamesItsCauseAndNotTheAddress(t *testing.T) {
	untrusted, plain := httptest.NewTLSServer(http.NotFoundHandler()), httptest.NewServer(http.NotFoundHandler())
	defer untrusted.Close()
	defer plain.Close()
	for _, c := range []struct {
		url, want string
		timeout   time.Duration
	}{
		{"http://" + testenv.FreeAddr(t) + receiver.Path, "refused", time.Minute},
		{untrusted.URL + receiver.Path, "TLS certificate", time.Minute},
		{strings.Replace(plain.URL, "http:", "https:", 1) + receiver.Path, "plain HTTP", time.Minute},
		{receiver.Start(t, func(int, notice.Notice, http.Header) int { return 503 }).URL, "503 Service Unavailable", time.Minute},
		{receiver.Start(t, func(int, notice.Notice, http.Header) int { return receiver.Hang }).URL, "did not answer within 50ms", 50 * time.Millisecond},
	} {
		w, err := NewWebhook(c.url, "", c.timeout)
		testenv.OK(t, err)
		err = w.post(t.Context(), "id", []byte("{}"))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "127.0.0.1") || strings.Contains(err.Error(), receiver.Path) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "30": 30 * time.Second, "99999999999999999999": time.Hour,
		"Sun, 06 Nov 1994 08:49:37 GMT": 0, "Fri, 31 Dec 9999 23:59:59 GMT": time.Hour,
	} {
		if got := retryAfter(header); got != want {
			t.Errorf("%q gave %v, want %v", header, got, want)
		}
	}
}
