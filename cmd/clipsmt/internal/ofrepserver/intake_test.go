package ofrepserver

import (
	"context"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const writeKey = "quill"

// behindListener serves f as the command does. It returns a function that
// sends "METHOD PATH" with one "Name: value" header, and returns the status.
func (f fixture) behindListener(token, key string) func(request, header, body string) int {
	var out app.Log
	ctx, stop := context.WithCancel(f.t.Context())
	done := make(chan error)
	go func() {
		done <- listen.Serve(ctx, listen.Config{Addr: "127.0.0.1:0", Token: token, WriteKey: key, WritePaths: TrackingPaths(), Out: &out, Log: io.Discard}, f)
	}()
	f.t.Cleanup(func() {
		stop()
		testenv.OK(f.t, <-done)
	})
	testenv.Eventually(f.t, "the server listens", func() bool { return out.String() != "" })
	url := strings.TrimSpace(strings.TrimPrefix(out.String(), "Listening on "))
	return func(request, header, body string) int {
		method, path, _ := strings.Cut(request, " ")
		r, err := http.NewRequestWithContext(ctx, method, url+path, strings.NewReader(body))
		testenv.OK(f.t, err)
		if name, value, ok := strings.Cut(header, ": "); ok {
			r.Header.Set(name, value)
		}
		r.Close = true
		response, err := http.DefaultClient.Do(r)
		testenv.OK(f.t, err)
		testenv.OK(f.t, response.Body.Close())
		return response.StatusCode
	}
}

func basic(user string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"))
}

func signed(key, text string) string {
	mac := hmac.New(sha1.New, []byte(key))
	mac.Write([]byte(text))
	return fmt.Sprintf("X-Signature: %x", mac.Sum(nil))
}

func TestTheWriteKeyCanOnlyTrack(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	var log app.Log
	f.complaints.log = log.Logger()
	f.one("f", unit("u"))
	servers := [...]func(request, header, body string) int{
		f.behindListener("sesame", writeKey), f.behindListener("sesame", ""), f.behindListener("", writeKey), f.behindListener("", ""),
	}
	const batch, track, own = "POST " + batchPath, "POST " + trackPath, `{"event": "purchase", "context": {"targetingKey": "u"}}`
	one, other := purchase(""), `{"type":"identify"}`
	array := "[" + one + "," + other + "]"
	keyed := func(key string) string { return fmt.Sprintf(`{"batch":[%s],"writeKey":%q}`, one, key) }
	// Each says who is let in by a server with both secrets, only a token, only a key, and neither.
	byKey, byNothing, unguarded := [4]int{200, 401, 200, 200}, [4]int{401, 401, 401, 200}, [4]int{401, 401, 200, 200}
	admitted := int64(0)
	for _, c := range []struct {
		request, header, body string
		want                  [4]int
	}{
		{batch, basic(writeKey), batchOf(one), byKey},
		{batch, "", keyed(writeKey), byKey},
		{batch, basic("wrong"), gzipped(t, keyed(writeKey)), byKey},
		{track, "", purchase(`,"writeKey":"` + writeKey + `"`), byKey},
		{track, basic(writeKey), own, byKey},
		{track, signed(writeKey, one), one, byKey},
		{batch, signed(writeKey, array), array, byKey},
		{batch, signed(writeKey, one), array, byKey},
		// A webhook's message may have the key of the source that it came from.
		{batch, signed(writeKey, keyed("source")), keyed("source"), byKey},
		{batch, "Authorization: Bearer sesame", one, [4]int{200, 200, 401, 200}},

		{batch, "", one, byNothing},
		{track, "", one, byNothing},
		{batch, "", own, byNothing},
		{batch, basic(""), keyed(""), byNothing},
		{batch, basic("quil"), keyed("quills"), byNothing},
		{batch, basic("sesame"), keyed("sesame"), byNothing},
		{batch, "X-Signature: zz", one, byNothing},
		{batch, signed("wrong", one), one, byNothing},
		{batch, signed(writeKey, other), array, byNothing},
		{batch, signed(writeKey, one), purchase(`,"messageId":"changed"`), byNothing},

		{track, "", own, unguarded},
		{"POST " + evaluatePath, basic(writeKey), keyed(writeKey), unguarded},
		{"POST " + evaluatePath + "/f", signed(writeKey, unit("u")), unit("u"), unguarded},
		{"GET /metrics", basic(writeKey), "", unguarded},
		{"GET /metrics", "X-API-Key: " + writeKey, "", unguarded},
		{"GET " + batchPath, basic(writeKey), "", [4]int{401, 401, 405, 405}},
	} {
		var got [4]int
		for i, send := range servers {
			if got[i] = send(c.request, c.header, c.body); got[i] == http.StatusOK && (c.request == batch || c.request == track) {
				admitted++
			}
		}
		if got != c.want {
			t.Errorf("%s, %q, %q: got %v, want %v", c.request, c.header, c.body, got, c.want)
		}
	}
	if got := f.stored("f").Health.Events; got != admitted {
		t.Errorf("%d events counted, of %d that were let in", got, admitted)
	}
	if got := log.String(); !strings.Contains(got, "refused: Unauthorized") || strings.Contains(got, "quil") || strings.Contains(got, "sesame") {
		t.Errorf("the log has:\n%s", got)
	}
}

func TestSendersWithoutTheKeyTakeNobodyElsesRoom(t *testing.T) {
	f := startFile(t)
	send := f.behindListener("sesame", writeKey)
	long := batchOf(purchase(`,"padding":"` + strings.Repeat("x", 2*smallBody) + `"`))
	expect := func(header string, want int) {
		t.Helper()
		if got := send("POST "+batchPath, header, long); got != want {
			t.Errorf("%q: got %d, want %d", header, got, want)
		}
	}
	// They are refused before they wait for the room in which events are decoded.
	testenv.OK(t, f.budget.tracks.light.Acquire(t.Context(), 8<<20))
	expect("", http.StatusUnauthorized)
	f.budget.tracks.light.Release(8 << 20)

	testenv.OK(t, f.budget.strangers.short.Acquire(t.Context(), 8<<20))
	expect("", http.StatusServiceUnavailable)
	expect(basic(writeKey), http.StatusOK)
}
